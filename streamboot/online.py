"""Pickles from release 0.2 name `OnlineBootstrap` and `Estimate` by modules under this one."""

import sys

from streamboot.library import bootstrap, estimates

sys.modules.update({f"{__name__}.bootstrap": bootstrap, f"{__name__}.estimates": estimates})
