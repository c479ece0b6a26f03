"""Where cases are planned: in the calling thread, on a pool of threads, or on a Dask cluster."""

import gc
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from restorer.errors import InputError, RestorerError, import_extra
from restorer.network.model import Network
from restorer.planning.planner import Planner
from restorer.plans import Options, PlanSet
from restorer.studies.contingency.cases import Case

_CASES_PER_THREAD = 4  # started ahead, so that one slow case does not leave threads idle
_CONNECT_S, _FIRST_WORKER_S = 10, 60
_loading = threading.Lock()


@dataclass(frozen=True)
class Workers:
    start: Callable[[Case], Callable[[], PlanSet]]  # starts a case, and gives the function that waits for it
    ahead: int  # how many cases to start before their turn


@contextmanager
def local_workers(planner: Planner, options: Options, threads: int = 1) -> Iterator[Workers]:
    # A full collection of numba's and the network's objects outlasts a short budget, and would count in `compute_ms`.
    gc.freeze()
    pool = ThreadPoolExecutor(threads)
    try:
        if threads == 1:  # the caller's own thread, so that its printing never competes with a search
            yield Workers(lambda case: partial(_plan, planner, case, options), 0)
        else:
            yield Workers(lambda case: pool.submit(_plan, planner, case, options).result, _CASES_PER_THREAD * threads)
    finally:
        pool.shutdown(cancel_futures=True)
        gc.unfreeze()


@contextmanager
def dask_workers(address: str, network: Network, options: Options) -> Iterator[Workers]:
    distributed = import_extra("distributed", "dask")
    with _blaming_the_cluster(address, "has no valid address, such as tcp://HOST:8786"):
        distributed.comm.get_address_host_port(address)  # a client given a bad one hangs as it is cleared away
    with _blaming_the_cluster(address, "cannot be reached"):
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    with client:
        with _blaming_the_cluster(address, "has no worker"):
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        # A task's result, unlike scattered data, is made again if the worker that holds it is lost.
        shared = client.submit(bytes, pickle.dumps(network))

        def wait_for(future: Any) -> PlanSet:
            with _blaming_the_cluster(address, "failed (it needs this version of restorer, with the same extras)"):
                return PlanSet.model_validate_json(future.result())

        def start(case: Case) -> Callable[[], PlanSet]:
            return partial(wait_for, client.submit(_plan_on_worker, shared, case, options, pure=False))

        yield Workers(start, _CASES_PER_THREAD * sum(client.nthreads().values()))


@contextmanager
def _blaming_the_cluster(address: str, problem: str) -> Iterator[None]:
    try:
        yield
    except RestorerError:
        raise
    except Exception as error:
        raise InputError(f"the Dask cluster at {address} {problem}: {type(error).__name__}: {error}") from error


def _plan(planner: Planner, case: Case, options: Options) -> PlanSet:
    try:
        return planner.plan(case.situation, options).model_copy(update={"case": case.id})
    except RestorerError as error:
        raise InputError(f"case {case.id!r}: {error}") from error


def _plan_on_worker(network: bytes, case: Case, options: Options) -> str:
    with _loading:
        planner = _worker_planner(network, options)
    return _plan(planner, case, options).model_dump_json()


@lru_cache(maxsize=2)
def _worker_planner(network: bytes, options: Options) -> Planner:
    planner = Planner(pickle.loads(network))
    planner.warm_up(options)
    return planner
