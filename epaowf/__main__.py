"""`python -m epaowf`"""

import sys

from epaowf.cli import main

sys.exit(main())
