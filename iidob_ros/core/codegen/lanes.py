"""C code that evaluates a CasADi function for four members of a table at a time.

CasADi's own code takes one member a call, and its size grows with the number of members that are
picked from tables. This is one loop over GCC's and Clang's vector type; another compiler gets
one member at a time. What depends on shared inputs alone is computed once, before the loop.
"""

import math

import casadi as ca

_LANES = range(4)
_HEADER = """\
#include <math.h>
#include <stdint.h>
#if defined(__GNUC__) && !defined(__TINYC__)
#define STEP 4
typedef double V __attribute__((vector_size(32)));
typedef int64_t M __attribute__((vector_size(32)));
#define PACK(a, b, c, d) ((V){a, b, c, d})
#define LANE(x, i) x[i]
#define WHERE(mask, x) ((V)((M)(mask) & (M)(x)))
#define PICK(mask, x, y) ((V)(((M)(mask) & (M)(x)) | (~(M)(mask) & (M)(y))))
#define SIZE(x) WHERE(~(M)(-ZERO), x)
#else
#define STEP 1
typedef double V;
#define PACK(a, b, c, d) (a)
#define LANE(x, i) x
#define WHERE(mask, x) ((mask) ? x : 0.0)
#define PICK(mask, x, y) ((mask) ? x : y)
#define SIZE(x) fabs(x)
#endif
#define ALL(x) PACK(x, x, x, x)
#define EACH(f, x) PACK(f(LANE(x, 0)), f(LANE(x, 1)), f(LANE(x, 2)), f(LANE(x, 3)))
#define FLAG(mask) WHERE(mask, ONE)
#define ZERO ALL(0.0)
#define ONE ALL(1.0)
#if STEP == 4 && defined(__AVX__)
#define ROOT(x) __builtin_ia32_sqrtpd256(x)
#else
#define ROOT(x) EACH(sqrt, x)
#endif
"""
_FORMS = {
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "ONE / {0}",
    ca.OP_SQRT: "ROOT({0})",
    ca.OP_SIN: "EACH(sin, {0})",
    ca.OP_COS: "EACH(cos, {0})",
    ca.OP_EXP: "EACH(exp, {0})",
    ca.OP_FABS: "SIZE({0})",
    ca.OP_SIGN: "FLAG({0} > ZERO) - FLAG({0} < ZERO)",
    ca.OP_FMIN: "PICK(({0} < {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_FMAX: "PICK(({0} > {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_LT: "FLAG({0} < {1})",
    ca.OP_LE: "FLAG({0} <= {1})",
    ca.OP_EQ: "FLAG({0} == {1})",
    ca.OP_NE: "FLAG({0} != {1})",
    ca.OP_NOT: "FLAG({0} == ZERO)",
    ca.OP_AND: "FLAG(({0} != ZERO) & ({1} != ZERO))",
    ca.OP_OR: "FLAG(({0} != ZERO) | ({1} != ZERO))",
    ca.OP_IF_ELSE_ZERO: "WHERE({0} != ZERO, {1})",
}


def loop_source(function: ca.Function, shared: int) -> str:
    """``void sweep(void **p, int64_t first, int64_t end)``. The first inputs are ``shared``.

    ``p`` holds the addresses of: the members' numbers; each input; for each input that is a table,
    the row of every member; each output. Results are stored in the order of the members.
    """
    inputs, outputs = function.n_in(), function.n_out()
    before = ["const int64_t *members = p[0];"]
    before += [f"const double *in{i} = p[{1 + i}];" for i in range(inputs)]
    before += [
        f"const int64_t *index{i} = p[{1 + inputs + i - shared}];" for i in range(shared, inputs)
    ]
    before += [f"double *out{i} = p[{1 + 2 * inputs - shared + i}];" for i in range(outputs)]
    loop = []
    for lane in _LANES:  # Lanes past the end repeat the first.
        loop.append(f"int64_t i{lane} = i + {lane} % STEP < end ? i + {lane} % STEP : i;")
        for i in range(shared, inputs):
            offset = f"{function.nnz_in(i)} * index{i}[members[i{lane}]]"
            loop.append(f"const double *row{i}_{lane} = in{i} + {offset};")

    names: dict[int, str] = {}  # the variable that each of CasADi's registers now holds
    varying: set[str] = set()
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            (output, entry), value = targets, names[sources[0]]
            width = function.nnz_out(output)
            loop += [f"out{output}[{width} * i{n} + {entry}] = LANE({value}, {n});" for n in _LANES]
            continue
        if operation == ca.OP_CONST:
            code, varies = f"ALL({_number(function.instruction_constant(step))})", False
        elif operation == ca.OP_INPUT:
            (source, entry), varies = sources, sources[0] >= shared
            lanes = ", ".join(f"row{source}_{lane}[{entry}]" for lane in _LANES)
            code = f"PACK({lanes})" if varies else f"ALL(in{source}[{entry}])"
        else:
            operands = [names[source] for source in sources]
            code, varies = _FORMS[operation].format(*operands), not varying.isdisjoint(operands)
        name = names[targets[0]] = f"v{step}"
        if varies:
            varying.add(name)
        (loop if varies else before).append(f"V {name} = {code};")
    lines = ["void sweep(void **p, int64_t first, int64_t end) {", *before]
    lines += ["for (int64_t i = first; i < end; i += STEP) {", *loop, "}}"]
    return _HEADER + "\n".join(lines) + "\n"


def _number(value: float) -> str:
    return value.hex() if math.isfinite(value) else repr(value).replace("inf", "INFINITY").upper()
