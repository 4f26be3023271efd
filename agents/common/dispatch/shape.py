"""The rows and columns of the dispatch program, and its matrix."""

from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from battenv.arrays import Flags, Floats, Integers

from .statement import Layout


def _periods(ends: Flags) -> Integers:
    """Each step's period."""
    return np.append(0, np.cumsum(ends[:-1]))


def _period_means(hours: Floats, ends: Flags) -> sparse.csr_array:
    """The matrix that averages steps over each period."""
    periods, starts = _periods(ends), np.append(0, np.flatnonzero(ends) + 1)
    shares = hours / np.bincount(periods, hours)[periods]
    return sparse.csr_array((shares, np.arange(len(ends)), starts))


def _slices(*lengths: int) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]


class Shape:
    """Where each variable and constraint stands. Scenarios follow one another in each block."""

    def __init__(self, layout: Layout) -> None:
        self._layout, (steps, peaks) = layout, layout.in_window.shape
        #: Which step of the layout each of the program's steps is.
        self.steps = np.tile(np.arange(steps), layout.scenarios)
        self.hours = layout.hours[self.steps]

        settles = self._ends(layout.settles)
        self.period_of_step, self.period_ends = _periods(settles), self.steps[settles]
        #: Of each netting period, times its scenario's probability.
        self.period_hours = np.bincount(self.period_of_step, self.hours) / layout.scenarios
        #: The periods whose imports need a variable, since exports may have another price.
        self.split_periods = slice(0 if layout.has_one_price else len(self.period_ends))
        self.netted = _period_means(self.hours, settles)

        # A window has a row for each peak that it may set.
        closes = self._ends(layout.closes_window)
        windows, self.window_peaks = np.nonzero(layout.in_window[self.steps[closes]])
        self.window_ends = self.steps[closes][windows]
        self.windows = _period_means(self.hours, closes)[windows]
        # `metered` gives the mean power that each of the `metered_rows` sees.
        metered, account_rows, account_columns = (
            [self.netted[self.split_periods], self.windows],
            0,
            0,
        )
        if layout.account is not None:
            metered.append(layout.account.on_grid)
            account_rows, account_columns = layout.account.own.shape
        self.metered = sparse.vstack(metered, format="csr")
        self.spilling_steps = np.flatnonzero(layout.spilled_kw)

        size, imports = len(self.steps), self.split_periods.stop
        columns = _slices(
            size, size, size, len(self.spilling_steps), imports, peaks, account_columns
        )
        self.charging, self.discharging, self.charge, self.catching = columns[:4]
        self.imports, self.peaks, self.account = columns[4:]
        _, self.import_rows, self.peak_rows, self.account_rows, self._shared_rows = _slices(
            size, imports, len(windows), account_rows, layout.scenarios - 1
        )
        self.metered_rows = slice(size, self.account_rows.stop)
        #: The balance of each scenario's first step.
        self.first_rows = slice(0, size, steps)
        self.rows, self.columns = self._shared_rows.stop, self.account.stop

    def _ends(self, ends: Flags | None) -> Flags:
        """Flags for the program's steps. The last step ends a period in any case."""
        is_last = self.steps == self.steps[-1]
        return np.ones_like(is_last) if ends is None else ends[self.steps] | is_last

    def matrix(self) -> sparse.coo_array:
        storage, metered = self._layout.storage, self.metered.tocoo()
        row, column = np.arange(self.rows), np.arange(self.columns)
        charging, discharging = column[self.charging], column[self.discharging]
        charge, balance = column[self.charge], row[: len(self.steps)]
        later, firsts = balance[self.steps > 0], balance[self.first_rows]
        meter, shared = row[self.metered_rows][metered.row], row[self._shared_rows]
        spilling, account = self.spilling_steps, self._layout.account
        entries: list[tuple[Integers, Integers, Floats | float]] = [
            (balance, charging, -storage.gain * self.hours),
            (balance, discharging, storage.loss * self.hours),
            (balance[spilling], column[self.catching], -storage.gain * self.hours[spilling]),
            (balance, charge, 1.0),
            (later, charge[later - 1], -storage.retention),
            (meter, charging[metered.col], -metered.data),
            (meter, discharging[metered.col], metered.data),
            (row[self.import_rows], column[self.imports], 1.0),
            (row[self.peak_rows], column[self.peaks][self.window_peaks], 1.0),
            # Each scenario's first power is that of the scenario before.
            (shared, charging[firsts[1:]], 1.0),
            (shared, discharging[firsts[1:]], -1.0),
            (shared, charging[firsts[:-1]], -1.0),
            (shared, discharging[firsts[:-1]], 1.0),
        ]
        if account is not None:
            own, on_peaks, rows = account.own, account.on_peaks, row[self.account_rows]
            on_charge = np.flatnonzero(account.on_last_charge)
            entries += [
                (rows[own.row], column[self.account][own.col], own.data),
                (rows[on_peaks.row], column[self.peaks][on_peaks.col], on_peaks.data),
                (
                    rows[on_charge],
                    charge[-1:].repeat(len(on_charge)),
                    account.on_last_charge[on_charge],
                ),
            ]
        rows = np.concatenate([rows for rows, _, _ in entries])
        columns = np.concatenate([columns for _, columns, _ in entries])
        values = np.concatenate([np.full(len(rows), values) for rows, _, values in entries])
        return sparse.coo_array((values, (rows, columns)), shape=(self.rows, self.columns))
