"""Calendars, day counts and schedules. A date here is its ordinal, as `date.toordinal` gives it."""
