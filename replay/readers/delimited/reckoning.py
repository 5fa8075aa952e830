"""Which columns of a table give the vehicle's velocity and heading."""

import math

from online_wiener.core.tables import units
from replay.readers.blocks import Block
from replay.readers.delimited.cells import Cells
from replay.readers.delimited.quantities import Chooser, Pair, Quantity


class Reckoning:
    """A world `velocity`, or a speed with a heading. If none is `wanted`, a heading alone."""

    def __init__(self, chooser: Chooser, wanted: bool) -> None:
        self._chooser, options = chooser, chooser.options
        self.velocity: Pair | None = None
        self._forward: Quantity | None = None
        self._sideways: Quantity | None = None
        self._angle: Quantity | None = None
        self._left, self._clockwise = -1.0 if options.frame == "ned" else 1.0, True
        given, roles = (options.vx, options.vy), ["heading", "course", "yaw"]
        if wanted and options.velocity_frame == "body":
            body = chooser.pair(("vx", "vy"), units.SPEED, given)
            self._forward, self._sideways = body or (None, None)
        elif wanted and not options.speed:
            self.velocity = chooser.axes(("vx", "vy"), ("v_east", "v_north"), units.SPEED, given)
        if wanted and not (self.velocity or self._forward) and self._choose_speed():
            roles = ["course", "heading", "yaw"]
        if self._forward:
            self._choose_angle(roles)
        elif options.heading or len(chooser.table.playing("heading")) == 1:
            self._choose_angle(["heading"])
        if self._angle is None:
            self._forward = self._sideways = None
        chooser.note("velocity", self.velocity)
        chooser.note("speed", tuple(filter(None, (self._forward, self._sideways))))
        if self._angle:
            sense = ", clockwise from north" if self._clockwise else ", from east"
            chooser.note("heading", (self._angle,), sense)

    @property
    def moves(self) -> bool:
        """Whether it gives a velocity."""
        return bool(self.velocity or self._forward)

    def read(self, cells: Cells, rows: Block) -> None:
        """Fill in the velocities and the headings of `rows`."""
        if self.velocity:
            rows["velocity"] = cells.pair(self.velocity, "velocity")
        elif self._forward:
            left = cells.one(self._sideways, "velocity") if self._sideways else 0.0
            rows["body"] = cells.one(self._forward, "velocity") + 1j * self._left * left
        if self._angle:
            angle = cells.one(self._angle, "heading")
            rows["yaw"] = math.pi / 2 - angle if self._clockwise else angle

    def _choose_speed(self) -> bool:
        """Choose any speed along the body, and return whether it is over the ground."""
        chooser, named = self._chooser, self._chooser.options.speed
        forward = None if named else chooser.column("forward")
        sideways = chooser.column("sideways") if forward else None
        if (column := forward or chooser.column("speed", named)) is None:
            return False
        self._forward = chooser.quantity(column, units.SPEED)
        if sideways:
            self._sideways = chooser.quantity(sideways, units.SPEED)
            if any(word in sideways.key for word in ("starboard", "stbd", "right", "sway")):
                self._left = -1.0
            elif any(word in sideways.key for word in ("port", "left")):
                self._left = 1.0
        return not (forward or "water" in column.key or column.key == "stw")

    def _choose_angle(self, roles: list[str]) -> None:
        chooser, options = self._chooser, self._chooser.options
        angle = next(filter(None, (chooser.column(role, options.heading) for role in roles)), None)
        if angle is None:
            return
        is_needed = self._forward or options.heading
        if not (is_needed or units.unit_key(angle.unit) in {*units.ANGLE, *units.REMARKS}):
            return
        self._angle = chooser.quantity(angle, units.ANGLE, "deg")
        if angle.rank("yaw") is not None:
            self._clockwise = options.frame == "ned"
            largest = max(map(abs, self._angle.sample(chooser.table)), default=0)
            if not angle.unit and largest < 6.3:
                self._angle = chooser.quantity(angle, units.ANGLE, "rad")
