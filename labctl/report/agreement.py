"""The errors of each model in a report against each of its other runs."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from labctl.devices import kinds
from labctl.report.digest import Digest
from labctl.results import agreement
from labctl.results.run import Run, results


def agreements(runs: Sequence[Run], digests: Sequence[Digest]) -> Iterator[dict[str, Any]]:
    pairs = list(zip(runs, digests, strict=True))
    models, others = ([p for p in pairs if ("model" in p[1].meta) == own] for own in (True, False))
    for (model, of_model), (measured, of_measured) in product(models, others):
        kind = kinds()[of_model.meta["device"]["kind"]]
        first, second = ((result for _, result in results(run)) for run in (measured, model))
        if found := agreement.matched(first, second, kind):
            errors = agreement.errors(found, kind)
            yield {
                "names": f"{of_model.name} against {of_measured.name}",
                "points": len(found),
                "errors": dict(agreement.shown(*item) for item in errors.items()),
            }
