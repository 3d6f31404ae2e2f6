"""One-line faults in the guards, each with the tests that should catch it."""

from typing import NamedTuple


class Mutation(NamedTuple):
    file: str  # under labctl/
    old: str  # occurs once in that file
    new: str
    tests: str  # files under tests/, the likeliest first


def _in(file: str, tests: str, *changes: tuple[str, str]) -> list[Mutation]:
    return [Mutation(file, old, new, tests) for old, new in changes]


_GUARDS = "run/test_guards.py run/test_bench_use.py"
_SHUTDOWN = "run/test_guards.py cli/test_off.py run/test_bench_use.py run/test_safety.py"
_STORE = "store/test_store.py store/test_journal_damage.py cli/test_nothing_destroyed.py"
_FILES = "cli/test_nothing_destroyed.py store/test_store.py"

LIMITS = [
    *_in(
        "run/bias.py",
        _GUARDS,
        ("limits.voltage[1] + margin", "math.inf"),
        ("limits.voltage[0] - margin", "-math.inf"),
        ("limits.current * slack", "limits.current * slack * 1000"),
        ('(abs(reading.current), "A", 0,', '(reading.current, "A", -1,'),
        ("limits.power or math.inf", "math.inf"),
        ("_check_limits(self, reading)", "pass"),
        ("np.clip(wanted, *supply.limits.voltage)", "wanted"),
        ("self.switch_off()  # a change of range", "pass  # a change of range"),
        ("step = pace.ramp_step if", "step = 10 * pace.ramp_step if"),
    ),
    *_in(
        "sequence/levels.py",
        "cli/test_bad_input.py sequence/test_plan.py run/test_guards.py",
        ("if not low <= level <= high:", "if not level <= high:"),
        ("if not low <= level <= high:", "if not low <= level:"),
        ("return min(sides,", "return max(sides,"),
        ("limits.voltage[::-1] if negative else", "limits.voltage if negative else"),
        ("0.0 if off_at_zero else off", "0.0"),
    ),
    *_in("sequence/levels.py", _GUARDS, ("return limits.current", "return 10 * limits.current")),
    *_in(
        "sequence/needs.py",
        "cli/test_bad_input.py",
        ("check_smu_limits(plan, bench, drivers)", "pass"),
    ),
    *_in(
        "run/search.py",
        "run/test_checks.py",
        ("if last and abs(output) <= abs(last[OUTPUT]) else off", "if last else on"),
    ),
    *_in("run/contact.py", _GUARDS, ("bias.to_zero()", "raise")),
]

SHUTDOWN = [
    *_in(
        "run/safety.py",
        _SHUTDOWN,
        ("for last in (False, True):", "for last in (True,):"),
        ("for role in reversed(up) if", "for role in up if"),
        ("_USUAL_ORDER = (INPUT, THIRD, OUTPUT)", "_USUAL_ORDER = (OUTPUT, THIRD, INPUT)"),
        ("_USUAL_ORDER = (INPUT, THIRD, OUTPUT)", "_USUAL_ORDER = (THIRD, INPUT, OUTPUT)"),
        ("partial(ramp, station.smus[role], 0.0, pace, station.clock)", "lambda: None"),
        ("if any(_holds_device_off(station, plan, role, drain) for drain in lost):", "if False:"),
        ("level * output < 0", "level < 0"),
        ("problems[role] = switch_off(station, [role])", "problems[role] = []"),
        ("*switch_off(station, at_zero)]", "]"),
        ("if role not in station.smus]", "if False]"),
        ('problems.append(f"{role} may still be on: {error}")', "pass"),
    ),
    *_in("run/retry.py", _GUARDS, ("{*(self.possible_levels or ()), level}", "{0.0}")),
    *_in(
        "run/engine.py",
        _SHUTDOWN,
        ("unsafe = make_safe(self._station, self._plan)", "unsafe = []"),
        ("if unsafe := make_safe(station, plan):", "if unsafe := []:"),
        ("                self._signals.disarm()", "                pass"),
        ("warnings = station.switch_off_idle()", "warnings = []"),
        ("= tuple(unsafe), failure", "= (), failure"),
    ),
    *_in("run/signals.py", "run/test_safety.py", ('"SIGTERM", ', "")),
    *_in("cli/off.py", "cli/test_off.py", ("safety.remove_bias(station, None)", "[]")),
]

PROBE_MOVES = [
    *_in(
        "run/station.py",
        "run/test_guards.py run/test_wafers.py",
        ("if smu.state().on:", "if False:"),
        ("self._before_moving()\n        if place.site", "pass\n        if place.site"),
        ("self._before_moving()\n        if by_prober", "pass\n        if by_prober"),
        ("self.prober.separate()", "pass"),
    ),
    *_in(
        "run/chuck.py",
        "run/test_wafers.py",
        ("station.lift(by_prober=self._plan.sequence.wafer is not None)", "pass"),
        ("if self._is_misaligned(target):", "if False:"),
        ('[found, meta.get("aligned_at", float("nan"))]', "[found]"),
    ),
    *_in(
        "run/sweeper.py",
        "run/test_wafers.py",
        ("oxide\n            self.bias.switch_off()", "oxide\n            pass"),
    ),
]

LOCKS = [
    *_in("run/lock.py", "cli/test_off.py", ("if not locks.acquire(fd):", "if False:")),
    *_in("run/engine.py", "cli/test_off.py", ("stack.enter_context(bench_lock(bench))", "pass")),
    *_in("cli/off.py", "cli/test_off.py", ("stack.enter_context(bench_lock(bench))", "pass")),
    *_in("locks.py", _FILES, ("if shared else fcntl.LOCK_EX", "if shared else fcntl.LOCK_SH")),
    *_in(
        "store/journal.py",
        _FILES,
        ("if not locks.acquire(file.fileno()):", "if False:"),
        ("if os.path.samestat(os.fstat(file.fileno()), path.stat()):", "if True:"),
        ("run = files.real(run)", "pass"),
    ),
    *_in(
        "store/destination.py",
        _FILES,
        ("if journal.has_writer():", "if False:"),
        ("if any(files.same(path, given) for given in inputs):", "if False:"),
        ("if _holds_a_run(path) and not force:", "if _holds_a_run(path) and False:"),
    ),
    *_in("results/export.py", _FILES, (" if _is_exported(path)]", "]")),
]

JOURNAL = [
    *_in(
        "store/frames.py",
        _STORE,
        ("if zlib.crc32(body) != checksum:", "if False:"),
        ("return (length, size) == (header_size, data_size)", "return True"),
    ),
    *_in(
        "store/journal.py",
        _STORE,
        ("os.fsync(self._file.fileno())", "pass"),
        ("self._file.truncate(self._end)  # half", "pass  # half"),
        ("if self.torn or self._end == 0:", "if self._end == 0:"),
        ("frames.find(self._file, start + 1) if size > start else None", "None"),
        ("self._damage[start] = (following or size) - start", "pass"),
        ('json.dumps(meta))}, b"", copies=2)', 'json.dumps(meta))}, b"")'),
    ),
    *_in(
        "store/writer.py",
        _STORE,
        (
            "if self._durable:\n            self.source.sync()",
            "if self._durable:\n            pass",
        ),
        ("self._warn(keep_copies(self.source, self.path))", "pass"),
        ("self._write_anew()", "pass"),
        ('self.source.reserve("calibrations", int(max(used, default=-1)))', "pass"),
    ),
    *_in(
        "store/salvage.py",
        _STORE,
        ("records, meta = _copies(journal.path, path)", "records, meta = [], {}"),
        ("stored_id(path) in (own, None)", "True"),
        (" and not superseded", ""),
        ("own and lacking != 0 and", "own and journal.torn and"),
    ),
]

MUTATIONS = [*LIMITS, *SHUTDOWN, *PROBE_MOVES, *LOCKS, *JOURNAL]
