"""A stand-in for a paid provider. It records what is submitted, keeps its jobs by id, and fails as it is told to."""

from itertools import groupby

import numpy as np
from qiskit.primitives import StatevectorSampler


class Job:
    def __init__(self, provider, pubs):
        self.provider = provider
        self.number = len(provider.jobs)
        self.pubs = pubs
        self.state = "QUEUED"
        self.outcome = None

    @property
    def shots(self):
        return sum(shots for _, _, shots in self.pubs)

    def job_id(self):
        return f"job-{self.number}"

    def status(self):
        return self.state

    def result(self):
        self.provider.events.append("wait")
        faults = self.provider.faults.get(self.number)
        if faults:
            self.state, error = faults[0]
            if self.state not in ("ERROR", "CANCELLED"):  # those last
                faults.pop(0)
            raise error
        if self.outcome is None:
            sampler = StatevectorSampler(seed=np.random.default_rng(self.number))
            self.outcome = sampler.run(self.pubs).result()
        self.state = "DONE"
        return self.outcome


class Provider:
    """Has IBM's rules for a job. ``faults`` gives, by a job's number, the status and error of each wait for it."""

    def __init__(self, faults=None):
        self.faults = faults or {}
        self.jobs = []
        self.events = []

    def run(self, pubs):
        assert len({shots for _, _, shots in pubs}) == 1, "All pubs must have the same number of shots"
        job = Job(self, pubs)
        assert job.shots <= 10**7
        self.jobs.append(job)
        self.events.append("submit")
        return job

    def retrieve_job(self, job_id):
        return self.jobs[int(job_id.removeprefix("job-"))]

    @property
    def shots(self):
        """All that would be paid for."""
        return sum(job.shots for job in self.jobs)

    @property
    def rounds(self):
        """How often the queue was waited in."""
        return sum(event == "wait" for event, _ in groupby(self.events))
