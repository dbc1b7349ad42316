"""The markers of --condition, as covariates."""

from pathlib import Path

import numpy as np

from alphaloc.base.errors import AlphalocError, listing
from alphaloc.base.options import Options, split_list
from alphaloc.genotypes.sources.source import Fileset
from alphaloc.io.rows import read_rows
from alphaloc.study.covariates import MAX_CATEGORIES, Covariate

_ID_HEADINGS = ("rsid", "snp", "id", "marker")


def _named_markers(fileset: Fileset, options: Options) -> list[str]:
    """A file has IDs anywhere on its lines, or is a table with a column of them, such as O.signals.tsv."""
    known = fileset.markers["rsid"]
    if options.condition_file is None:
        whole = options.condition or ""
        return [whole] if whole and (known == whole).any() else split_list(whole)
    rows = read_rows(Path(options.condition_file), known=known)
    header = [cell.lstrip("#").lower() for cell in rows.cells(0)]
    if headed := [header.index(name) for name in _ID_HEADINGS if name in header]:
        return list(dict.fromkeys(rows.columns(headed[:1])[0][1:]))
    return list(dict.fromkeys(cell for row in range(len(rows)) for cell in rows.cells(row) if cell))


def marker_covariates(fileset: Fileset, options: Options) -> list[Covariate]:
    """Each marker's dosage. A missing call takes the mean of a trait's samples, so that no sample is lost."""
    names, source = _named_markers(fileset, options), options.condition_file or "--condition"
    if len(names) > MAX_CATEGORIES:
        raise AlphalocError(f"{source}: {len(names):,} markers are past the limit of {MAX_CATEGORIES}. Give the leads.")
    covariates = []
    for name in names:
        markers = np.flatnonzero((fileset.markers["rsid"] == name).to_numpy())
        if len(markers) != 1:
            mend = "Give them unique IDs." if len(markers) else "Check its spelling."
            if fileset.siblings and not len(markers):
                mend = "If it is in another chromosome's file, give all the files with {chr}, and pick one with --chr."
            raise AlphalocError(
                f"{source}: {len(markers):,} markers of {fileset.name} have the ID '{listing([name])}'. {mend}"
            )
        covariates.append(Covariate(name, fileset.genotypes.read(markers).dosages()[0], imputed=True))
    return covariates
