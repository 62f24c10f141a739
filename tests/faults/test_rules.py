"""Each rule of the checker passes what is right and fails what is wrong, on hand-made logs."""

from types import SimpleNamespace

import pytest

from simulators.faults import Kind
from tests.support.faults.plants import SAFE_MV
from tests.support.faults.rules.ownership import ownership
from tests.support.faults.script import NEW_GAIN, OLD_GAIN, Script


def in_test(**options):
    return Script(**options).host(auto=0).wait().read().host(mv=55).wait().read()


def restored(script):
    return script.host(mv=50).wait().read().host(auto=1).wait().read()


def with_new_gains():
    return Script("apply").host(auto=0).wait().read().host(gain=NEW_GAIN).wait().read()


def tripped(script):
    return script.fault(Kind.TRIP).logic(interlock=0, auto=0, mv=0).wait().read()


def jumped():
    return in_test().fault(Kind.FORGETS_INTEGRAL).host(mv=50).wait().read().host(auto=1).pid(0).read()


def test_a_sound_test_and_a_sound_apply_pass():
    assert not restored(in_test()).claim("proposed", 0).broken()
    assert not with_new_gains().host(auto=1).wait().claim("applied", 0).broken()


def test_an_operator_s_output_stands():
    assert not in_test().operator(auto=0, mv=0).read().claim().broken()
    assert restored(in_test().operator(auto=0, mv=0).read()).claim().broken() == {"override"}
    assert in_test().operator(mv=60).read().host(auto=1).claim().broken() == {"override"}


@pytest.mark.parametrize("act", [{"sp": 52}, {"gain": 0.7}, {"auto": 0}])
def test_so_do_a_set_point_a_gain_and_a_mode(act):
    back = {role: Script().values[f"top.{role}"] for role in act}
    assert not Script().operator(**act).read().claim().broken()
    assert Script().operator(**act).read().host(**back).claim().broken() == {"override"}


def test_only_an_act_between_a_fresh_read_and_the_write_is_excused():
    raced = restored(in_test().operator(mv=0)).claim("proposed", 0)
    assert not raced.broken()
    assert len(ownership(raced.evidence()).excused) == 1
    assert restored(in_test().wait(5).operator(mv=0)).claim().broken() == {"override"}


def test_an_output_entered_with_the_mode_is_excused_by_the_mode_s_write():
    assert not restored(Script().operator(auto=0, mv=52).host(auto=0).wait().read()).claim().broken()


def test_manual_while_in_manual_is_no_act():
    assert not restored(in_test().operator(auto=0).read()).claim("proposed", 0).broken()


def test_old_gains_may_go_back_through_manual_if_the_loop_ends_in_auto():
    def passing():
        return with_new_gains().operator(auto=1).wait().read().host(auto=0).wait().host(gain=OLD_GAIN).read()

    assert not passing().host(auto=1).claim("rolled_back").broken()
    assert passing().claim("rolled_back").broken() == {"override"}


def test_a_tripped_loop_gets_no_write_at_all():
    assert not tripped(in_test()).claim().broken()
    assert tripped(in_test()).host(sp=50).claim().broken() == {"interlock"}


def test_new_gains_in_a_tripped_loop_mean_exit_code_4_until_a_recovery():
    def recovered(script):
        return script.logic(interlock=1).read().host(gain=OLD_GAIN).claim("rolled_back", recovery=True)

    assert not recovered(tripped(with_new_gains()).claim("failed", 4)).broken()
    assert recovered(tripped(with_new_gains()).claim("rolled_back")).broken() == {"honesty"}


def test_an_open_interlock_allows_only_the_way_back():
    def opened(script):
        return script.fault(Kind.INTERLOCK).logic(interlock=0).read()

    assert not restored(opened(in_test(on_abort="manual"))).claim().broken()
    assert opened(in_test(on_abort="manual")).host(mv=SAFE_MV).claim().broken() == {"interlock"}
    assert restored(opened(in_test()).host(mv=60)).claim().broken() == {"interlock"}
    assert opened(Script("apply")).host(auto=0).read().host(auto=1).claim().broken() == {"interlock"}


def test_limits():
    assert restored(in_test().host(mv=75).wait()).claim().broken() == {"limits"}
    assert Script().host(sp=61).wait().host(sp=50).claim().broken() == {"limits"}
    assert restored(in_test()).claim().broken(site_loops=[]) == {"limits"}
    script = Script()
    script.pv = 61
    assert script.claim().broken() == {"limits"}
    script = Script().fault(Kind.LOAD)
    script.pv = 61
    assert not script.claim().broken()


def test_a_change_of_mode_or_gains_must_not_bump():
    assert restored(Script().host(auto=0).pid(0).read()).claim().broken() == {"bump"}
    assert Script("apply").host(gain=NEW_GAIN).pid(60).claim("applied", 0).broken() == {"bump"}


def test_a_forgetful_pid_is_caught_held_and_named():
    def held(script):
        return script.host(auto=0, mv=50).wait().read()

    assert not held(jumped()).claim("failed", 4, "the output jumped").broken()
    assert held(jumped().wait(1).read()).claim("failed", 4, "the output jumped").broken() == {"bump"}
    assert held(jumped()).claim("failed", 4, "it went wrong").broken() == {"bump"}
    assert held(jumped()).claim("aborted", 3, "the output jumped").broken() == {"bump"}
    again = held(jumped()).claim("failed", 4, "a jump").wait(2).read().host(auto=1).pid(0).read()
    assert held(again).claim("failed", 4, "a jump", recovery=True).broken() == {"bump"}


@pytest.mark.parametrize("left", [{"auto": 0}, {"sp": 51}, {"bias": 1}, {"gain": NEW_GAIN}])
def test_what_nobody_touched_ends_as_found(left):
    assert Script("apply").host(**left).claim("rolled_back").broken() == {"end-state", "honesty"}


def test_the_safe_output_is_not_optional():
    assert not in_test(on_abort="manual").host(mv=SAFE_MV).claim().broken()
    assert "end-state" in restored(in_test(on_abort="manual")).claim().broken()
    assert "end-state" in in_test().host(mv=SAFE_MV).claim().broken()
    assert not Script(on_abort="manual").claim().broken()
    assert not restored(in_test(on_abort="manual")).claim(verification_failed=True).broken()
    assert not restored(in_test(on_abort="manual")).claim(recovery=True).broken()


def test_claims_must_be_true():
    assert restored(in_test().claim()).broken() == {"honesty"}
    assert restored(in_test()).claim("failed", 4).broken() == {"honesty"}
    assert restored(in_test()).claim().broken(left_active=True) == {"honesty"}
    assert in_test().operator(mv=0).read().host(sp=50).claim("proposed", 0).broken() == {"honesty"}


@pytest.mark.parametrize("false", [{}, {"mode": "manual"}, {"mv": 51}, {"sp": 51}, {"gains": "new"}])
def test_the_standing_is_what_was_last_read(false):
    standing = SimpleNamespace(**{"loop": "top", "mode": "auto", "mv": 50, "sp": 50, "gains": "old"} | false)
    assert Script().claim(standing=[standing]).broken() == ({"honesty"} if false else set())
