"""`contrasts`: one marker's genotypes, compared in pairs."""

from dataclasses import replace

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError, UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.models.contrasts import genotype_contrasts
from alphaloc.models.null_model import FitError
from alphaloc.numeric.rounding import rounded
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, RunRecord
from alphaloc.results.assemble import result_of
from alphaloc.results.result import Result
from alphaloc.study.study import StudyInputs


def compare_genotypes(inputs: StudyInputs, snp: str, monitor: Monitor) -> Result:
    fileset, options = inputs.fileset, inputs.options
    if options.alpha < 1e-9:
        raise UsageError("contrasts takes an --alpha of 1e-9 or more: Tukey's range is not known further out.")
    only = (fileset.markers["rsid"] == snp).to_numpy()
    if only.sum() != 1:
        raise AlphalocError(f"{fileset.name}: {only.sum():,} markers have the ID '{snp}'. --snp must name exactly one.")
    study = replace(inputs, options=replace(options, variance="constant")).load(monitor, only=only)
    marker = fileset.markers.row(int(only.argmax()), named=True)
    effect, other = marker["effect_allele"], marker["other_allele"]
    genotypes = [f"{other}/{other}", f"{effect}/{other}", f"{effect}/{effect}"]
    dosages = study.fileset.genotypes.read(np.flatnonzero(only)).dosages()[0]
    if fileset.dosages:
        sure = np.abs(dosages - np.rint(dosages)) <= 0.1
        unsure, dosages = np.count_nonzero(~sure & ~np.isnan(dosages)), np.where(sure, np.rint(dosages), np.nan)
        if np.any(dosages > 2):
            raise AlphalocError(f"{fileset.name}: {snp} is polyploid, and contrasts compares three genotypes. Use run.")
        monitor.note(f"A dosage within 0.1 of a whole number counts as that genotype; {unsure:,} others as missing.")
    frames, traits = [], []
    for cohort in study.cohorts:
        model, dosage = cohort.model, dosages[cohort.present]
        if model is None or not model.linear:
            raise AlphalocError(
                f"{cohort.name} is not quantitative, and contrasts compares means. See --family gaussian."
            )
        called = ~np.isnan(dosage)
        try:
            contrasts = genotype_contrasts(model, dosage, options.alpha)
        except FitError as error:
            raise AlphalocError(
                f"{fileset.name}: cannot compare the genotypes of {snp}: {error}. Choose another."
            ) from error
        if len(contrasts["df"]) == 1:
            monitor.warn(f"{snp} has only two genotypes among the samples of {cohort.name}, so there is one contrast.")
        names = {f"genotype_{side}": [genotypes[k] for k in contrasts.pop(f"copies_{side}")] for side in "ab"}
        values = {name: rounded(column) if column.dtype.kind == "f" else column for name, column in contrasts.items()}
        frames.append(pl.DataFrame({"trait": cohort.name, "rsid": snp, **names, **values}))
        assert cohort.record.samples is not None
        dropped = cohort.record.samples.dropped | {"missing_call": int((~called).sum())}
        samples, markers = (
            Accounting.of(len(dosages), dropped),
            Accounting.of(len(only), study.markers.retention.dropped),
        )
        traits.append(cohort.record.changed(samples=samples, markers=markers))
    record = RunRecord(
        command="contrasts", job="contrasts", inputs=study.inputs, traits=traits, options=stored_options(options)
    )
    return result_of({"contrasts": pl.concat(frames)}, record, monitor)
