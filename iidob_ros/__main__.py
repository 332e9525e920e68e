import sys

from iidob_ros.cli.main import main

sys.exit(main())
