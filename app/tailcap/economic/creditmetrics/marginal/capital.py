"""The capital that one more loan would add to a run: the rise in ES less expected loss, from the stored scenarios.

In each scenario the loan's obligor ends in every state, with its probability given that scenario's factors. So a small
safe loan gets a smooth figure, and a large one moves the tail as it would in a new run.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tailcap.core.bookings import Bookings
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.credit.transitions import TRANSITION_MATRIX, TransitionMatrix
from tailcap.economic.creditmetrics.marginal.bookings import BookedScenarios, add_bookings, read_held_name
from tailcap.economic.creditmetrics.marginal.obligors import ObligorRisk, RunObligors, StateLosses
from tailcap.economic.creditmetrics.marginal.scenarios import StoredScenarios
from tailcap.economic.creditmetrics.schemas import CreditMetricsRun
from tailcap.economic.marginal import ObligorIndex, update_with_bookings, warn_of_bookings
from tailcap.portfolio.marginal import MarginalCapital, NewLoan


def marginal_capital(
    run: CreditMetricsRun, loan: NewLoan, confidence: float, context: Context, bookings: Bookings | None = None
) -> MarginalCapital:
    """Return the capital that the loan adds to the run's portfolio with its bookings, and its standard error."""
    if run.parameters.method in ("exact", "asymptotic"):
        message = "Marginal capital needs stored scenarios, which the exact and asymptotic methods do not have."
        remedy = "Use the method auto, conditional or simulation."
        raise InputError.of("wrong_run", message, parameter="run_id", value=run.id, remedy=remedy)
    if confidence not in (levels := run.parameters.levels):
        message, remedy = "The run has no such confidence level.", f"Its levels are: {', '.join(map(str, levels))}."
        raise InputError.of("out_of_range", message, parameter="confidence", value=confidence, remedy=remedy)
    obligors = run.memo(RunObligors, lambda: RunObligors(run, context))
    stored = run.memo(StoredScenarios, lambda: StoredScenarios.load(run, obligors.model))
    update = partial(add_bookings, obligors, stored)
    by_name, booked = update_with_bookings(run, bookings, BookedScenarios, BookedScenarios(stored), update)
    warn_of_bookings(booked.uncounted, has_drifted=booked.has_drifted, diagnostics=context.diagnostics)
    held = ObligorIndex.of(run).find_name_of(loan, by_name, context.diagnostics)
    name, in_group = read_held_name(obligors, held)[0], held.is_group_of(loan)
    obligor, new_loan = obligors.read_loan(loan, name, in_group=in_group, diagnostics=context.diagnostics)
    expected_losses = [(obligor.probability * exposure.loss).sum() for exposure in new_loan]
    existing = StateLosses(np.zeros(obligors.arrays.states)) if name is None else name.losses
    if name is not None and in_group:
        obligor, existing, new_loan = _share_asset_return(name.risk, existing, obligor, new_loan)
    reach = existing.max_abs_loss + max(exposure.max_abs_loss for exposure in new_loan)
    scenarios = booked.scenarios.select(obligor, name, reach, 1 - confidence)
    var, es = scenarios.tail([existing])
    before = scenarios.excess(existing.loss, var)
    capital, errors = [], []
    for exposure, expected_loss in zip(new_loan, expected_losses, strict=True):
        new_var, new_es = scenarios.tail([existing, exposure])
        capital.append(new_es - es - expected_loss)
        errors.append(scenarios.error(scenarios.excess(existing.loss + exposure.loss, new_var) - before, var))
    return MarginalCapital(np.array(capital), np.array(errors), float(existing.loss[0]))


def _share_asset_return(
    group: ObligorRisk, existing: StateLosses, member: ObligorRisk, new_loan: list[StateLosses]
) -> tuple[ObligorRisk, StateLosses, list[StateLosses]]:
    """Return the states between the thresholds of both a group and its member, and the losses of each in those."""
    cuts = np.union1d(group.threshold, member.threshold)

    def in_joint_states(losses: StateLosses, risk: ObligorRisk) -> StateLosses:
        return replace(losses, loss=losses.loss[np.append(np.searchsorted(risk.threshold, cuts), -1)])

    losses = [in_joint_states(each, member) for each in new_loan]
    return replace(group, threshold=cuts), in_joint_states(existing, group), losses


def loan_columns(run: CreditMetricsRun) -> list[str]:
    """Return the columns of a new loan on which its capital depends, beside its amount, PD and LGD."""
    return [
        *("obligor_id", "sector", "sector_weights", "loading"),
        *(["lgd_sd"] if run.parameters.stochastic_lgd != "off" else []),
        *(["rating", "coupon"] if run.parameters.mode == "migration" else []),
    ]


def migration_matrix(run: CreditMetricsRun, context: Context) -> TransitionMatrix | None:
    """Return the transition matrix of a run in migration mode. `context` has the run's assumptions."""
    if run.parameters.mode != "migration":
        return None
    return context.resolve(TRANSITION_MATRIX, run.parameters.transition_matrix)
