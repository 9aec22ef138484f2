"""The keys of `[fpml]`."""

from streams.config.base import Table
from streams.config.checks import CheckContext, at, check_path


class FpmlConfig(Table, frozen=True):
    party: str | None = None
    book: str | None = None
    indices: dict[str, str] = {}  # ours by FpML's name, which may end in a space and a term rate's tenor

    def check(self, context: CheckContext) -> None:
        if self.book is not None:
            with at("book"):
                check_path(context.book_path(self.book))
        for theirs, ours in self.indices.items():
            with at(f"indices.{theirs}"):
                context.conventions.index(ours)
