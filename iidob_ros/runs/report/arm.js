// The arm at the cursor's time, as a stick figure that can be turned by dragging.
"use strict";

function addArm(canvas, arm) {
  const numbers = unpack(arm.points);
  const frameTimes = unpack(arm.times, Float64Array);
  const pose = (frame) =>
    Array.from({ length: arm.count }, (_, point) => {
      const first = 3 * (frame * arm.count + point);
      return Array.from(numbers.subarray(first, first + 3));
    });
  const path = Array.from(frameTimes, (_, frame) => pose(frame)[arm.tip]);
  let [azimuth, elevation] = arm.view;

  view.painters.push(() => {
    const [pen, width, height] = prepare(canvas);
    const scale = (0.46 * Math.min(width, height)) / arm.radius;
    const project = (point) => {
      const [x, y, z] = point.map((value, axis) => value - arm.centre[axis]);
      const across = y * Math.cos(azimuth) - x * Math.sin(azimuth);
      const toward = x * Math.cos(azimuth) + y * Math.sin(azimuth);
      const up = z * Math.cos(elevation) - toward * Math.sin(elevation);
      return [width / 2 + scale * across, height / 2 - scale * up];
    };
    const disc = (point, radius, name) => {
      pen.beginPath();
      pen.arc(...project(point), radius, 0, 2 * Math.PI);
      pen.fillStyle = colour(name);
      pen.fill();
    };

    for (const line of arm.grid) stroke(pen, line.map(project), "rule");
    for (const line of arm.edges) stroke(pen, line.map(project), "limit", 1.2, [5, 4]);
    pen.globalAlpha = 0.3;
    const [since, obstacles] = arm.obstacles.findLast(([time]) => time <= view.cursor) ?? [0, []];
    for (const [radius, ...rest] of obstacles) {
      // All within the radius of a box, whose corner k lies at plus or minus each half edge.
      const corner = (k) =>
        [0, 1, 2].map((axis) => {
          const halves = [0, 1, 2].map((i) => ((k >> i) & 1 ? 1 : -1) * rest[6 + 3 * i + axis]);
          const centre = rest[axis] + rest[3 + axis] * (view.cursor - since);
          return halves.reduce((sum, half) => sum + half, centre);
        });
      if (rest.slice(6).every((half) => half == 0)) {
        disc(corner(0), scale * radius, "limit");
        continue;
      }
      pen.beginPath();
      for (let k = 0; k < 8; k++) {
        for (const bit of [1, 2, 4].filter((bit) => !(k & bit))) {
          pen.moveTo(...project(corner(k)));
          pen.lineTo(...project(corner(k | bit)));
        }
      }
      pen.setLineDash([]);
      pen.lineCap = "round";
      pen.lineWidth = Math.max(2 * scale * radius, 2.5);
      pen.strokeStyle = colour("limit");
      pen.stroke();
    }
    stroke(pen, path.map(project), "main");
    pen.globalAlpha = 1;

    const frame = Math.max(frameTimes.findLastIndex((time) => time <= view.cursor), 0);
    const [points, bucket] = [pose(frame), bucketAt(view.cursor)];
    const crossed = signals[run.least].low[bucket] < 0;
    const filtered = signals[run.intervention].high[bucket] > 0;
    const tone = crossed ? "limit" : filtered ? "other" : "main";
    pen.globalAlpha = 0.2;
    for (const [point, radius] of arm.spheres) disc(points[point], scale * radius, tone);
    pen.globalAlpha = 1;
    pen.lineCap = "round";
    for (const link of arm.links) stroke(pen, link.map((end) => project(points[end])), tone, 9);
    for (const joint of arm.joints) {
      disc(points[joint], 7.5, "truth");
      disc(points[joint], 3.5, "card");
    }
    pen.fillStyle = colour("muted");
    pen.fillText(`Grid: ${arm.spacing} m`, 0, height - 6);
  });

  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    azimuth -= event.movementX / 120;
    elevation = clamp(elevation + event.movementY / 120, -Math.PI / 2, Math.PI / 2);
    paint();
  };
  paint();
}

if (run.arm) addArm(document.getElementById("arm"), run.arm);
