"""``python -m barbs_jax``."""

import sys

from barbs_jax._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
