"""The schedule of some recorded jobs: their visits to servers, and the slices of each visit."""

from fractions import Fraction

import numpy as np
import pandas as pd

from lbsim.results.results import Results

_JOB = ["point", "replication", "job"]


def visits_of(results: Results, jobs: pd.DataFrame) -> pd.DataFrame:
    """Return these rows of `jobs` with `try_number`, `left` and `is_lost`, and one for each try.

    `left` is infinite for a job that was still there when the run ended. A request with fan-out
    or tiers keeps its one row, as does a request that reached no server.
    """
    is_lost = jobs["finish"].isna()
    ended = jobs["ended"].fillna(jobs["arrival"]) if "ended" in jobs else jobs["arrival"]
    whole = jobs.assign(try_number=0, is_lost=is_lost, left=jobs["finish"].mask(is_lost, ended))
    slices, tries = results.slices, results.tries
    if "try_number" not in slices:
        return whole.reset_index(drop=True)
    sliced = slices.loc[slices["try_number"].notna(), "point"].unique()
    tries = tries[tries["point"].isin(sliced) & tries["reached"].notna()]
    own = {"request": "job", "reached": "arrival"}
    tries = tries[[*_JOB[:2], *own, "try_number", "server", "start", "left", "fate"]]
    shared = whole.drop(columns=["arrival", "try_number", "server", "start", "left", "is_lost"])
    each = shared.merge(tries.rename(columns=own), on=_JOB)
    each["is_lost"] = each["left"].notna() & (each.pop("fate") != "served")
    each["left"] = each["left"].fillna(np.inf)
    untried = ~pd.MultiIndex.from_frame(whole[_JOB]).isin(pd.MultiIndex.from_frame(each[_JOB]))
    return pd.concat([each, whole[untried]]).sort_values(_JOB, kind="stable", ignore_index=True)


def slices_of(results: Results, visits: pd.DataFrame) -> pd.DataFrame:
    """Return the slices of these visits, each with the index of its `visit`."""
    keys, wanted = [*_JOB, "try_number"], ["start", "end", "share"]
    slices = results.slices.reindex(columns=[*keys, *wanted]).fillna({"try_number": 0})
    slices = slices.astype({**dict.fromkeys(keys, np.int64), **dict.fromkeys(wanted, float)})
    return slices.merge(visits[[*keys, "server"]].reset_index(names="visit"), on=keys)


def job_label(job: int, try_number: int) -> str:
    """Name a job, or a later try of a request."""
    return f"{job} (try {try_number})" if try_number else str(job)


def share_text(share: float) -> str:
    """Write a share of a core, as a fraction if it is a simple one."""
    fraction = Fraction(share).limit_denominator(100)
    return str(fraction) if abs(fraction - share) < 1e-9 else f"{share:.2g}"
