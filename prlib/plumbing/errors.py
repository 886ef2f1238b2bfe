"""What a run can raise alike on this machine's cores and on a cluster."""


class WorkerLostError(ChildProcessError):
    """Workers kept dying. All the results that could be had have been yielded."""
