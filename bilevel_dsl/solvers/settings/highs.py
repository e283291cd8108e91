"""HiGHS's options."""

import os
from typing import Any

import highspy

from bilevel_dsl.solvers.settings.catalogue import USE_VERBOSE, Catalogue, converted, refuse

_TYPES = {"kBool": bool, "kInt": int, "kDouble": float, "kString": str}


class HighsCatalogue(Catalogue):
    tuning = (
        # heuristics
        "mip_heuristic_*",
        "mip_max_start_nodes",
        # presolve
        "presolve",
        "mip_root_presolve_only",
        "mip_allow_restart",
        "mip_detect_symmetry",
        # cuts and branching
        "mip_allow_cut_separation_at_nodes",
        "mip_lp_age_limit",
        "mip_pool_*",
        "mip_pscost_minreliable",
        # the path of the simplex method
        "simplex_strategy",
        "simplex_*_edge_weight_strategy",
        "parallel",
        "random_seed",
        # output
        "log_file",
        "log_dev_level",
        "mip_report_level",
        "mip_min_logging_interval",
        "write_*",
    )
    limits = (
        "time_limit",
        "mip_rel_gap",
        "mip_abs_gap",
        "mip_max_nodes",
        "mip_max_stall_nodes",
        "mip_max_leaves",
        "mip_max_improving_sols",
        "*_iteration_limit",
    )
    reserved = {  # noqa: RUF012
        "output_flag": USE_VERBOSE,
        "log_to_console": USE_VERBOSE,
        "threads": "Use --threads, with --solver-option parallel=on.",
    }

    def names(self) -> list[str]:
        """highspy lists only some of the options. The others are accepted all the same."""
        listed = [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]
        return [*listed, *(name for name in (*self.tuning, *self.limits) if "*" not in name)]

    def name_of(self, key: str) -> str | None:
        status, _ = _silent_highs().getOptionType(key)
        return key if status == highspy.HighsStatus.kOk else None

    def value_of(self, name: str, text: str) -> Any:
        highs = _silent_highs()
        _, kind = highs.getOptionType(name)
        value = converted(name, text, _TYPES[kind.name])
        if isinstance(value, int) and abs(value) > highspy.kHighsIInf:
            refuse(name, text, f"Give a whole number up to {highspy.kHighsIInf}.")
        complaints: list[str] = []
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("output_flag", True)
        highs.setOptionValue("log_file", os.devnull)  # HiGHS 1.13 calls back only with a log to write
        highs.cbLogging.subscribe(lambda event: complaints.append(event.message))
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            complaint = " ".join(complaints).replace("ERROR:", "").replace("checkOptionValue:", "").strip()
            refuse(name, text, f"HiGHS says: {complaint or 'the value is not allowed'}.")
        return value


def _silent_highs() -> Any:
    highs = highspy.Highs()
    highs.silent()
    return highs
