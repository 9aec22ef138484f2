"""The freshness policy: every age at which data, or a part of the monitor, stops being trusted."""

from datetime import timedelta
from typing import NamedTuple


class FreshnessPolicy(NamedTuple):
    """The thresholds. Only the ages of quotes and feeds can be configured."""

    quote_age_on_the_wall: timedelta = timedelta(minutes=15)
    quote_age_in_events: timedelta = timedelta(days=7)  # daily closes must pass over long weekends
    # How far ahead a time stamp may be. One from the future would make every true tick after it look late.
    lead_on_the_wall: timedelta = timedelta(minutes=5)
    lead_in_events: timedelta = timedelta(days=31)
    clock_jitter: timedelta = timedelta(seconds=2)  # a wall clock that goes back by more was put back
    past_midnight: timedelta = timedelta(hours=3)  # for which events may still belong to the date before
    # A stamp on the right date is taken back only if so many later ticks all lie this far before it.
    ticks_against_a_stamp: int = 3
    stamp_lead: timedelta = timedelta(minutes=30)
    stamp_gap: timedelta = timedelta(minutes=2)  # a shorter pause between a quote's stamps is no sign of that
    repeat: timedelta = timedelta(seconds=1)  # a held tick that comes again sooner confirms nothing
    doubt_bp: float = 100.0  # how far a doubtful quote or fixing is taken to be from the truth, after a day
    gross_doubt_bp: float = 500.0  # the same, for absurd forward rates and for absent quotes
    unpinned_share: float = 0.05  # of a node's gross delta or vega, that may lie where nothing is quoted
    estimate_share: float = 0.05  # of a limit, by which an estimate may be out before it is stale
    expiry_days: int = 4  # a market further from an option's expiry cannot tell what became of it
    history_gap_days: int = 7  # closes further apart make no daily change
    history_still_days: int = 20  # so long without any move is a feed that has stopped, sooner than a market
    tree_run_drift_bp: float = 25.0  # a tree run is stale once the market is this far from it...
    tree_run_age: timedelta = timedelta(minutes=5)  # ...or has left it for this long
    replay_tree_drift_bp: float = 5.0  # a replay runs a tree again after such a move
    replay_scenario_drift: float = 1.0  # and the scenarios; in basis points, or percent of an exchange rate
    theta_seconds: float = 1  # for which a run of ticks may leave theta as it was
    shared_report_seconds: float = 3  # and a cluster's report in Redis
    scenario_run_seconds: float = 30
    silence_seconds: float = 5  # without a step, a stored write, a worker's heartbeat or sight of the log
    backlog_seconds: float = 10  # for which an event may wait in Kafka
    redis_cut_off_seconds: float = 10  # after which a worker leaves its group
    config_mismatch_seconds: float = 3  # workers do not reload at the same instant

    def quote_age(self, configured_seconds: float | None, *, wall: bool) -> timedelta:
        if configured_seconds is not None:
            return timedelta(seconds=min(configured_seconds, 1e10))
        return self.quote_age_on_the_wall if wall else self.quote_age_in_events


FRESHNESS = FreshnessPolicy()
