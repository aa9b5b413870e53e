"""What the settings alone say of a run's time scales: its cycles and episodes."""

from lbsim.model.model import Model, total_speed


def job_rate(model: Model) -> float:
    """Return the arrival rate or, in a closed system, its upper bound."""
    workload, settings = model.workload, model.settings
    if workload.rate is not None:
        return workload.rate
    service = workload.sizes.mean * model.all_cores / total_speed(settings)
    think = workload.think.mean if workload.think else 0.0
    return min((settings.users or 1) / (think + service), model.all_cores / service)


def episode_end(model: Model) -> float:
    """Return when the last scheduled change of speed comes; 0 if the system never changes."""
    return max((rule.last_change for rule in model.settings.slowdowns), default=0.0)


def cycle_jobs(model: Model) -> float:
    """Return the number of jobs in the longest cycle, burst or block of the input."""
    workload, rate = model.workload, job_rate(model)
    times = [rule.every + (rule.duration or 0) for rule in model.settings.slowdowns if rule.every]
    longest = max([model.view.refresh_period or 0.0, *times]) * rate
    if workload.trace:
        from lbsim.traces import block_length

        return max(longest, block_length(workload.trace.jobs, workload.trace.spec))
    return max(longest, workload.arrivals.memory_jobs(rate))
