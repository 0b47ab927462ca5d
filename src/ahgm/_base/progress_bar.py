"""The bar of `progress=True`. Its settings are its own, so a user's tqdm stays as it was."""

import threading

from tqdm import tqdm


class Bar(tqdm):  # type: ignore[misc]
    """The bar shows once a stage has lasted a second, and leaves no trace."""

    monitor_interval = 0  # tqdm's monitor thread would make forking unsafe

    def __init__(self, label: str, total: int) -> None:
        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        super().__init__(total=total, desc=label, delay=1, leave=False, bar_format=layout)


Bar.set_lock(threading.RLock())  # tqdm's own would fix the start method of multiprocessing
