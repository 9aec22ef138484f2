"""The whole lots for a goal, checked by revaluation, and what there is to say of them."""

from dataclasses import replace

import numpy as np

from hedging.downside import best_lots_within
from hedging.lots.problem import SLACK, beyond
from hedging.lots.search import best_fitting
from pricing.arrays import Floats
from pricing.risk.columns import DV01
from streams.config.hedges import MAX_LOTS, Constraints
from streams.errors import InputError
from streams.hedgers.bucket_risk import curve_risk
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.formulation import Goal, formulate

_TRIES = 3
_SAME_COST = 1.01  # of the least
_OVERSHOOT = 1.5  # of a correction, since the next lots will slip a little differently
_TAIL_SLIP = 0.004  # of a target; the warning level is at least 0.005 of the limit further on


class LotSearch:
    """Finds the best whole lots, and searches again if dealing them off mid breaks a bound."""

    def __init__(self, context: HedgeContext, keys: Constraints, goal: Goal) -> None:
        self._context, self._goal = context, goal
        self._problem, self._wanted, self._gross, self._tails = formulate(context, keys, goal)
        self._rows = {context.table.name(n): n for n in context.affected.tolist()}
        for _ in range(_TRIES):
            self.found = best_lots_within(self._problem, [*self._tails.values()], goal.measure)
            self._check_bounded()
            self._break_ties()
            self._revalue()
            if not (self._allow_for_slips() | self._allow_for_tail_slips()):
                break

    def plan(self, objective: str) -> HedgePlan:
        lots, _, fractional = self.found
        own = self._missed_own()
        missed = [*(self._unmet() if self._goal.only is None else ()), *own]
        blocking = self.blocking() if missed else []
        after, best = self._score(lots), None if fractional is None else self._score(fractional)
        gap = None if best is None else max(self._goal.sign * (after - best), 0.0)
        details = {
            "objective": objective,
            "continuous_cost": None if fractional is None else float(self._problem.cost @ np.abs(fractional)),
            "gap": gap,
            "missed": own,
            "blocked_by": blocking,
        }
        if self._goal.measure is not None and self._goal.only is None:
            details |= {"score_before": self._score(0 * lots), "score_after": after, "score_continuous": best}
        return HedgePlan(
            self._why(missed, blocking), self._whole(), details={**details, **self._goal.details}
        )

    def blocking(self) -> list[str]:
        """What leaves no room for one more lot: limits, and the rule's bounds on the trades."""
        lots, rows = self.found.lots, self._context.corridors
        low, high = (edge[: len(rows.rows)] for edge in self._problem.limit)
        traded = rows.per_lot if self._goal.only is None else rows.per_lot[:, list(self._goal.only)]
        after, step = rows.exposure + rows.per_lot @ lots, np.abs(traded).max(axis=1, initial=0.0)
        room = np.minimum(after - low, high - after)
        is_tight = (step > 0) & (-SLACK * self._problem.scale[: len(room)] <= room) & (room < step)
        names = [name for name, tight in zip(rows.names, is_tight, strict=True) if tight]
        names += [
            f"{'max' if size > 0 else 'min'}_lots of {choice.label}"
            for choice, size in zip(self._context.universe.choices, lots, strict=True)
            if size and size in (choice.min_lots, choice.max_lots)
        ]
        names += [c.name for c in self._gross if c.per_lot @ np.abs(lots) + c.per_lot.max(initial=0) > c.most]
        return [*names, "max_tickets"] if np.count_nonzero(lots) == self._problem.max_tickets else names

    def _whole(self) -> list[int]:
        return [round(size) for size in self.found.lots.tolist()]

    def _check_bounded(self) -> None:
        if self._goal.measure is None or self._goal.only is not None:
            return
        for choice, size in zip(self._context.universe.choices, self.found.lots, strict=True):
            most = choice.max_lots if size > 0 else -choice.min_lots
            if most == MAX_LOTS and abs(size) > 0.99 * MAX_LOTS:
                raise InputError(
                    f"nothing bounds the trade in {choice.label}, and more of it always looks better; "
                    "add a limit on each delta, max_gross, or its min_lots and max_lots"
                )

    def _break_ties(self) -> None:
        """Costs per dv01 are often equal, and the shortest swap would then win by its finer lots."""
        lots, problem = self.found.lots, self._problem
        if self._goal.measure is None and lots.any():
            problem = replace(problem, caps=[*problem.caps, *(t.cap(lots) for t in self._tails.values())])
            sizes, budget = self._context.universe.per_lot[:, DV01], _SAME_COST * self._score(lots)
            fitting = best_fitting(problem, lots, sizes, curve_risk(self._context), budget)
            self.found = self.found._replace(lots=fitting)

    def _revalue(self) -> None:
        context, lots = self._context, self.found.lots
        dealt = context.universe.dealt(self._whole())
        added = context.value(dealt if self._wanted else []).sum(axis=0)
        own = [
            row.now + (row.per_lot @ lots if row.column is None else added[row.column])
            for row in self._wanted
        ]
        self._after = context.after(dealt)
        self._figures = np.append(self._after.values[context.corridors.rows], own)

    def _allow_for_slips(self) -> bool:
        problem, rows = self._problem, self._context.corridors.rows
        expected = problem.exposure + problem.per_lot @ self.found.lots
        is_limit, slack = np.arange(len(expected)) < len(rows), SLACK * problem.scale[: len(expected)]
        was_in = (
            np.where(is_limit, beyond(expected, problem.limit), beyond(expected, problem.target)) <= slack
        )
        is_out = beyond(self._figures, problem.target) > slack
        is_out[is_limit] = (self._after.utilisation[rows] > 1) & (
            beyond(self._figures, problem.limit) > slack
        )[is_limit]
        slips = (self._figures - expected) * (was_in & is_out)
        self._problem = replace(problem, exposure=problem.exposure + _OVERSHOOT * slips)
        return bool(slips.any())

    def _allow_for_tail_slips(self) -> bool:
        slipped = False
        for tail in self._context.tails if self._tails else ():
            bound, true = self._tails[tail.name], self._after.values[self._rows[tail.name]]
            target, expected = bound.target if self._goal.only else tail.target, bound.at(self.found.lots)
            if expected <= bound.target * (1 + SLACK) and true > target * (1 + _TAIL_SLIP):
                self._tails[tail.name] = bound._replace(target=expected * target / true * (1 - _TAIL_SLIP))
                slipped = True
        return slipped

    def _score(self, lots: Floats) -> float:
        if self._goal.measure is None:
            return float(self._problem.cost @ np.abs(lots))
        return self._goal.sign * float(self._goal.measure.at(lots)) + 0.0

    def _unmet(self) -> list[str]:
        """The day's loss aside, which no hedge can undo."""
        context, after = self._context, self._after
        return [
            name
            for name, n in self._rows.items()
            if after.utilisation[n] > 1
            and not (
                after.absent[n]
                or n in context.request.others
                or not context.table.limits[n].definition.hedged_as
            )
        ]

    def _missed_own(self) -> list[str]:
        """The rule's corridors and caps."""
        problem, first = self._problem, len(self._context.corridors.rows)
        is_out = beyond(self._figures, problem.target) > SLACK * problem.scale[: len(self._figures)]
        names = [row.name for row, out in zip(self._wanted, is_out[first:], strict=True) if out]
        caps = self._goal.caps.items()
        return names + [
            name for name, cap in caps if cap.measure.at(self.found.lots) > cap.target * (1 + SLACK)
        ]

    def _why(self, missed: list[str], blocking: list[str]) -> str:
        lots, goal = self.found.lots, self._goal
        if self._context.universe.unavailable and not self._context.universe.choices:
            return "None of the instruments can be dealt on this market; nothing to trade."
        if missed:
            closest = "this comes closest" if lots.any() else "none of them helps"
            held_back = f" within {', '.join(blocking)}" if blocking else ""
            return f"No mix of these instruments meets {', '.join(missed)}{held_back}; {closest}."
        if not self.found.on_target and goal.only is None:
            return "Within the limits, but these instruments cannot get a margin below every warning level."
        if lots.any() or goal.only is not None:
            return goal.why.format(before=_money(self._score(0 * lots)), after=_money(self._score(lots)))
        if goal.measure is None and not (self._rows or self._wanted or goal.caps):
            return "No limit covers the hedge book, so there is nothing to cure; set one, or an objective."
        if goal.measure is None:
            return "No limit that this hedge book can move is known to be raised; nothing to trade."
        return "No whole lots of these instruments do better within the limits; nothing to trade."


def _money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0.0:.3g}"
