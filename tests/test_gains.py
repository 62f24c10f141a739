from hil_tuner.gains import Gains


def test_the_ideal_forms_times_carry_no_sign():
    pid = Gains(kp=-2, ki=-0.1, kd=-6)
    assert (pid.ti_s, pid.td_s) == (20, 3)
    assert repr(Gains(kp=-2, ki=-0.1).td_s) == "0.0"
