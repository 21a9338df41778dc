"""Set up a joint: its specification and limits, its calibration and its torque window."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Query, Request, Response, UploadFile
from fastapi import Body as JsonBody
from pydantic import Field

from tqml.analysis.catalogue import FEATURE_NAMES
from tqml.curve import Curve, check_name
from tqml.errors import InputError
from tqml.joint import ESTIMATES
from tqml.service.api.schemas import Body, Items
from tqml.service.dependencies import TheService, TheStore
from tqml.service.http.access import Engineer
from tqml.service.workbench.common import JointName, choose_joint
from tqml.service.workbench.rendering import page
from tqml.service.workbench.uploads import Columns, Reading, Units, read_files, read_options
from tqml.store.joints import remove_part
from tqml.store.records import Query as Chosen
from tqml.workflows.joints import editing, offers

pages = APIRouter()
api = APIRouter(prefix="/joints", tags=["Set up a joint"])

MAX_RUNS = 1000  # a test bench gives dozens, and all are held in memory
_Run = TypeVar("_Run")


class SpecificationText(Body):
    toml: str = Field(examples=['[screw]\nthread = "M6"\n'])


class Limits(Body):
    limits: dict[str, dict[str, float | None]] = Field(examples=[{"peak_torque_nm": {"max": 1.5}}])


@dataclass
class CalibrationUpload(Reading):
    """`metrics` has the number of runs, their forces, and the error on runs left out in turn."""

    metrics: dict[str, float] = field(default_factory=dict)


@dataclass
class TorqueWindow(Reading):
    """Every screw seats above `low_nm` and none is harmed under `high_nm`.

    There is no `target_nm` if that leaves the tool too little room.
    """

    runs: int = 0
    finding: str = ""
    low_nm: float = 0.0
    high_nm: float = 0.0
    target_nm: float | None = None
    seating_torque_nm: float = 0.0
    failure_torque_nm: float = 0.0


@api.get("/specification")
def read_specification(service: TheService, joint: JointName) -> editing.Setup:
    """Read what is stated about a joint."""
    check_name(joint, "joint")
    return editing.read_setup(service.workspace, joint)


@api.put("/specification")
def replace_specification(
    service: TheService,
    store: TheStore,
    caller: Engineer,
    joint: JointName,
    body: SpecificationText,
) -> editing.Setup:
    """Replace a joint's specification. It acts from the next curve on."""
    setup = editing.replace_specification(service.workspace, store, joint, body.toml, caller.name)
    service.ingest.judges.refresh()
    return setup


@api.patch("/specification")
def change_specification(
    service: TheService,
    store: TheStore,
    caller: Engineer,
    joint: JointName,
    changes: Annotated[dict[str, Any], JsonBody(examples=[{"screw": {"thread": "M6"}}])],
) -> editing.Setup:
    """Set the keys given, and remove those that are null. Other keys and comments stay."""
    setup = editing.change_specification(service.workspace, store, joint, changes, caller.name)
    service.ingest.judges.refresh()
    return setup


@api.get("/limits/offers")
def offer_limits(store: TheStore, joint: JointName) -> Items[offers.Offer]:
    """Offer limits from the controller's windows and the good curves, with what each rejects."""
    return Items(items=offers.offer_limits(store, joint))


@api.post("/limits/preview")
def preview_limits(store: TheStore, joint: JointName, body: Limits) -> Items[offers.Preview]:
    """Count how many of the newest 2,000 curves each limit would reject. Nothing is saved."""
    return Items(items=offers.preview_limits(store, joint, body.limits))


@api.post("/calibration")
def calibrate_joint(
    service: TheService,
    joint: JointName,
    files: list[UploadFile],
    column: Columns = (),
    unit: Units = (),
) -> CalibrationUpload:
    """Replace a joint's calibration by one on these runs, which carry a measured force."""
    from tqml.learning.calibration.fit import measure_run
    from tqml.workflows.joints.calibrate import calibrate

    check_name(joint, "joint")
    answer = CalibrationUpload()
    curves = read_files(files, read_options(service, column, unit), answer.note)
    calibrated = calibrate(service.workspace, joint, _runs(curves, measure_run, answer))
    service.ingest.judges.refresh()
    answer.metrics = calibrated.metrics
    answer.warnings += calibrated.notes
    return answer


@api.delete("/calibration", status_code=204)
def remove_calibration(service: TheService, joint: JointName) -> Response:
    """Remove a joint's calibration."""
    remove_part(service.workspace, joint, "calibration")
    service.ingest.judges.refresh()
    return Response(status_code=204)


@api.post("/torque-window")
def find_torque_window(
    service: TheService,
    files: list[UploadFile],
    tool_tolerance: Annotated[
        float, Query(ge=0, le=0.5, description="How far the tool may miss its target, as a share.")
    ] = 0.05,
    column: Columns = (),
    unit: Units = (),
) -> TorqueWindow:
    """Recommend a torque window from runs driven to failure. Nothing is stored."""
    from tqml.engineering.window import measure_failure, study_failures

    answer = TorqueWindow()
    curves = read_files(files, read_options(service, column, unit), answer.note)
    study = study_failures(_runs(curves, measure_failure, answer), tool_tolerance)
    answer.runs, answer.finding = len(study.runs), study.finding
    answer.low_nm, answer.high_nm = study.seats_all_nm, study.harms_none_nm
    answer.target_nm = study.window.target_nm if study.window else None
    answer.seating_torque_nm = study.seating_torque_nm.mean
    answer.failure_torque_nm = study.failure_torque_nm.mean
    return answer


@pages.get("/setup")
def setup_page(request: Request, service: TheService, store: TheStore, joint: str = "") -> Response:
    # A joint may be set up before its first curve.
    name, joints = choose_joint(service, joint, *filter(None, [joint]))
    if name is None:
        return page(request, "no_joint.html", section="Joint")
    return page(
        request,
        "setup.html",
        joint=name,
        joints=joints,
        setup=editing.read_setup(service.workspace, name),
        offers=offers.offer_limits(store, name),
        quantities=(*ESTIMATES, *FEATURE_NAMES),
        stored=sum(store.count(Chosen(joint=name)).values()),
        changes=store.events("specification", joint=name, limit=1),
    )


def _runs(
    curves: Iterable[Curve | InputError], measure: Callable[[Curve], _Run], reading: Reading
) -> list[_Run]:
    """Return the runs that can be measured. If none can, raise why the first cannot."""
    runs: list[_Run] = []
    for curve in curves:
        if len(runs) == MAX_RUNS:
            raise InputError(f"at most {MAX_RUNS:,} runs can be uploaded at once")
        try:
            if isinstance(curve, InputError):
                raise curve
            runs.append(measure(curve))
        except InputError as error:
            reading.refuse(str(error))
    if not runs:
        raise InputError(next(iter(reading.problems), "there is no run in these files"))
    return runs
