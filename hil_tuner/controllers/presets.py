"""Vendors' PID blocks, each as the `[controller]` keys that describe it and the names of its parameters.

docs/controllers.md says which of these facts were checked against a manual.
"""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    title: str
    settings: Mapping[str, object]
    names: Mapping[str, str]
    """The vendor's name for each tag that the block has."""
    advice: str = ""
    """What must be true in the PLC for the preset to hold."""


_IDEAL_S = {"form": "ideal", "time_unit": "s"}
_LOGIX = {"gain_unit": "span", "signed_gain": False, "filter_ratio": 0.0}
_PIDE_NAMES = {
    "gain": "PGain",
    "integral": "IGain",
    "derivative": "DGain",
    "setpoint_weight": "PVEProportional",
    "derivative_weight": "PVEDerivative",
    "action": "ControlAction",
}
_PID_NAMES = {"gain": ".KP", "integral": ".KI", "derivative": ".KD", "action": ".CA"}
_DELTAV = {"time_unit": "s", "gain_unit": "span", "signed_gain": False, "filter_ratio": 0.125}
_DELTAV_NAMES = {
    "gain": "GAIN",
    "integral": "RESET",
    "derivative": "RATE",
    "setpoint_weight": "BETA",
    "action": "Direct Acting",
}


def _slc500(rg: int, step: float) -> Preset:
    return Preset(
        f"Rockwell SLC 500 PID, RG = {rg}",
        {
            "form": "ideal",
            "time_unit": "min",
            "gain_unit": "span",
            "signed_gain": False,
            "filter_ratio": 0.0625,
            "gain_step": step,
            "gain_range": (step, round(32767 * step, 2)),
            "integral_step": step,
            "integral_range": (step, round(32767 * step, 2)),
            "derivative_step": 0.01,
            "derivative_range": (0.01, 327.67),
        },
        {"gain": "Kc", "integral": "Ti", "derivative": "Td", "action": "CM"},
        f"Bit RG of word 0 must be {rg}, and bit DA clear (derivative on the PV).",
    )


PRESETS: Mapping[str, Preset] = {
    "siemens-pid-compact": Preset(
        "Siemens PID_Compact",
        {
            **_IDEAL_S,
            "gain_unit": "engineering",
            "signed_gain": False,
            "derivative_on": "error",
            "filter_ratio": 0.2,
        },
        {
            "gain": "Retain.CtrlParams.Gain",
            "integral": "Retain.CtrlParams.Ti",
            "derivative": "Retain.CtrlParams.Td",
            "filter": "Retain.CtrlParams.TdFiltRatio",
            "setpoint_weight": "Retain.CtrlParams.PWeighting",
            "derivative_weight": "Retain.CtrlParams.DWeighting",
            "action": "Config.InvertControl",
        },
        "Map mv to Output, in %, and manual_mv to ManualValue. sample_s is Retain.CtrlParams.Cycle. "
        "The block's own tuning changes the weights and the filter: map them.",
    ),
    "rockwell-pide-independent": Preset(
        "Rockwell PIDE, independent gains",
        {**_LOGIX, "form": "parallel", "time_unit": "min", "weight_tags": "on-pv"},
        _PIDE_NAMES,
        "DependIndepend and DSmoothing must be clear. pv_range is PVEUMin to PVEUMax.",
    ),
    "rockwell-pide-dependent": Preset(
        "Rockwell PIDE, dependent gains",
        {**_LOGIX, "form": "ideal", "time_unit": "min", "weight_tags": "on-pv"},
        _PIDE_NAMES,
        "DependIndepend must be set and DSmoothing clear. pv_range is PVEUMin to PVEUMax.",
    ),
    "rockwell-pid-independent": Preset(
        "Rockwell PID, independent gains",
        {**_LOGIX, "form": "parallel", "time_unit": "s"},
        _PID_NAMES,
        ".PE and .DOE must be clear, .NDF set, and .UPD the true period. pv_range is .MINS to .MAXS.",
    ),
    "rockwell-pid-dependent": Preset(
        "Rockwell PID, dependent gains",
        {**_LOGIX, "form": "ideal", "time_unit": "min"},
        _PID_NAMES,
        ".PE and .NDF must be set, .DOE clear, and .UPD the true period. pv_range is .MINS to .MAXS.",
    ),
    "rockwell-slc500": _slc500(rg=0, step=0.1),
    "rockwell-slc500-rg": _slc500(rg=1, step=0.01),
    "codesys-pid": Preset(
        "CODESYS Util PID",
        {
            **_IDEAL_S,
            "gain_unit": "engineering",
            "signed_gain": True,
            "derivative_on": "error",
            "filter_ratio": 0.0,
        },
        {"gain": "KP", "integral": "TN", "derivative": "TV"},
        "The program must keep Y_OFFSET so that leaving MANUAL does not move the output.",
    ),
    "beckhoff-basic-pid": Preset(
        "Beckhoff FB_BasicPID",
        {
            **_IDEAL_S,
            "gain_unit": "engineering",
            "signed_gain": True,
            "derivative_on": "error",
            "filter_tag": "time",
        },
        {"gain": "fKp", "integral": "fTn", "derivative": "fTv", "filter": "fTd"},
        "fTv is the derivative time and fTd its filter. The program must supply the manual mode.",
    ),
    "deltav-standard": Preset(
        "Emerson DeltaV PID, standard form",
        {**_DELTAV, "form": "ideal"},
        _DELTAV_NAMES,
        'FORM must be Standard. BETA counts only with STRUCTURE "Two Degrees of Freedom"; keep GAMMA at 0.',
    ),
    "deltav-series": Preset(
        "Emerson DeltaV PID, series form",
        {**_DELTAV, "form": "series"},
        _DELTAV_NAMES,
        'FORM must be Series. BETA counts only with STRUCTURE "Two Degrees of Freedom"; keep GAMMA at 0.',
    ),
    "yokogawa-ut": Preset(
        "Yokogawa UT",
        {
            **_IDEAL_S,
            "gain_unit": "band",
            "signed_gain": False,
            "gain_step": 0.1,
            "gain_range": (0.1, 999.9),
            "integral_step": 1.0,
            "integral_range": (1.0, 6000.0),
            "derivative_step": 1.0,
            "derivative_range": (1.0, 6000.0),
        },
        {"gain": "P", "integral": "I", "derivative": "D", "action": "DR"},
        "Map the PID group that is in use, and switch SUPER off. pv_range is the PV input range.",
    ),
    "omron-pidat": Preset(
        "Omron PIDAT",
        {
            **_IDEAL_S,
            "gain_unit": "band",
            "signed_gain": False,
            "setpoint_weight": 0.35,
            "gain_step": 0.1,
            "gain_range": (0.1, 999.9),
            "integral_step": 0.1,
            "integral_range": (0.1, 819.1),
            "integral_off": 999.9,
            "derivative_step": 0.1,
            "derivative_range": (0.1, 819.1),
        },
        {
            "gain": "P in C+1",
            "integral": "Tik in C+2",
            "derivative": "Tdk in C+3",
            "action": "Forward action, C+5 bit 0",
            "enable": "Change enable, C+5 bit 1",
        },
        "Times must be in units of 0.1 s (9 in bits 4 to 7 of C+6), and the 2-PID parameter 0.65. "
        "sample_s is the sampling period in C+4.",
    ),
    "iec-61131-pid": Preset(
        "IEC 61131-3 PID (OpenPLC)",
        {
            **_IDEAL_S,
            "gain_unit": "engineering",
            "signed_gain": True,
            "error": "pv-sp",
            "derivative_on": "error",
            "filter_ratio": 0.0,
            "derivative_scans": 1.5,
            # TR = 0 would divide by zero, so the integral is switched off by making it endless.
            "integral_off": 1e9,
            "integral_holds": "error",
        },
        {"gain": "KP", "integral": "TR", "derivative": "TD"},
        "In manual the block gives KP times X0, so the program must divide the manual output by KP.",
    ),
}


def preset(name: str) -> Preset:
    """Raises `ValueError` for an unknown name."""
    if name not in PRESETS:
        close = [known for known in PRESETS if name.lower() in known] or difflib.get_close_matches(
            name.lower(), PRESETS
        )
        hint = f"Did you mean {' or '.join(close)}?" if close else f"There are {', '.join(PRESETS)}."
        raise ValueError(f"preset: {name!r} is not known. {hint}")
    return PRESETS[name]
