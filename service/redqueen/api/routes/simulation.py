from fastapi import APIRouter, Request
from typing_extensions import TypedDict

from redqueen.api.parameters import service_of
from redqueen.core.times import format_time
from redqueen.live import simulation
from redqueen.live.engine.broadcaster import Broadcaster

router = APIRouter(tags=["Simulation"], prefix="/v1/simulation")


class SimulationView(TypedDict):
    broadcaster: str | None
    ends_at: str | None


def _view(broadcaster: Broadcaster | None) -> SimulationView:
    if not broadcaster or broadcaster.state.simulation_ends_at is None:
        return SimulationView(broadcaster=None, ends_at=None)
    ends_at = format_time(broadcaster.state.simulation_ends_at)
    return SimulationView(broadcaster=broadcaster.id, ends_at=ends_at)


@router.post("")
async def start_simulation(request: Request) -> SimulationView:
    """Add a broadcaster with a simulated audience, for an hour. There is at most one."""
    return _view(await simulation.start(service_of(request)))


@router.get("")
async def get_simulation(request: Request) -> SimulationView:
    """Both fields are null when none is running."""
    return _view(await simulation.find(service_of(request)))


@router.delete("", status_code=204)
async def stop_simulation(request: Request) -> None:
    """Remove the simulated audience and its broadcaster."""
    await simulation.stop(service_of(request))
