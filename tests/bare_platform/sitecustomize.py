"""Makes the commands that the tests start spawn their workers."""

from ahgm._base import isolation

isolation.FORKS = False
