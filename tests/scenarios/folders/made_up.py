"""A made-up system of three buses over four days, in the layouts of RTS-GMLC and of Prescient."""

from pathlib import Path

import numpy as np
import pandas as pd

DAYS = pd.date_range("2031-03-01", periods=4)
SHAPE = 0.7 + 0.3 * np.sin(np.arange(24) * np.pi / 24)

BUSES = """Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,V Angle,MW Shunt G,MVAR Shunt B,Area,lat,lng
11,Ash,230,Ref,30,6,1.02,0,0,0,{0},50.1,8.5
12,Birch,230,PV,90,18,1.02,0,0,0,{0},50.2,8.6
21,Cedar,230,PQ,60,12,1.0,0,0,5,{1},50.3,8.7
"""
BRANCHES = """UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,STE Rating,Tr Ratio
L1,11,12,0.004,0.04,0.02,250,270,290,0
L2,12,21,0.004,0.04,0.02,250,270,290,0
T1,11,21,0.001,0.05,0,200,210,220,1.01
"""
UNITS = """GEN UID,Bus ID,Unit Type,Category,Fuel,PMax MW,PMin MW,QMax MVAR,QMin MVAR,Min Down Time Hr,Min Up Time Hr,\
Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,Start Heat Warm MBTU,\
Start Heat Hot MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,\
HR_incr_2,VOM,FOR,Pump Load MW,Storage Roundtrip Efficiency
11_STEAM_1,11,STEAM,Coal,Coal,200,40,100,-50,4,6,2,12,8,2,900,600,300,100,2,0.2,0.6,1,12000,8000,9000,1,0.02,0,0
21_WIND_1,21,WIND,Wind,Wind,50,0,0,0,0,0,50,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0
12_CT_1,12,CT,Gas CT,NG,80,10,40,-20,1,1,4,1,0,0,50,40,30,0,4,0.125,1,NA,14000,10000,NA,0,0.1,0,0
12_HYDRO_1,12,HYDRO,Hydro,Hydro,20,0,8,-8,0,0,20,0,0,0,0,0,0,0,0,1,0,0,3412,0,0,0,0,0,0
12_PV_1,12,PV,Solar PV,Solar,30,0,0,0,0,0,30,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0
21_CSP_1,21,CSP,CSP,Solar,10,2,0,0,1,1,5,0,0,0,0,0,0,500,0,0,0,0,0,0,0,1.5,0,0,0
21_STORAGE_1,21,STORAGE,Storage,Storage,10,0,0,0,0,0,10,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,8,81
"""
STORES = """GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position
21_STORAGE_1,21_TAIL,0.5,0.1,tail
21_STORAGE_1,21_HEAD,0.04,0.01,head
21_CSP_1,21_CSP_HEAD,0.03,0,head
"""
RESERVES = """Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Eligible Device SubCategories,Direction
Spin_Up_R1,600,7,1,"(Coal,Gas CT,Solar PV,Wind)",Up
Reg_Down,300,99,"(1,2)","(Coal,Wind,CSP)",Down
Flex_Up,1200,9,"(1,2)","(Coal,Gas CT)",Up
"""
SETTINGS = """Simulation_Parameters,Description,DAY_AHEAD,REAL_TIME
Period_Resolution,seconds,3600,1800
Reserve_Products,scheduled,"(Flex_Up, Spin_Up, Reg_Down)","(Spin_Up, Reg_Down)"
"""


def _series(path: Path, **days: np.ndarray) -> None:
    """Each day is alike."""
    periods = len(next(iter(days.values())))
    dates = DAYS.repeat(periods)
    when = {"Year": dates.year, "Month": dates.month, "Day": dates.day, "Period": [*range(1, periods + 1)] * len(DAYS)}
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(when | {name: np.tile(day, len(DAYS)).round(3) for name, day in days.items()}).to_csv(
        path, index=False
    )


def write_folder(root: Path, areas: tuple[str, str] = ("1", "2")) -> Path:
    """As in the published folder, pointers have the wrong letter case and some real-time files are absent."""
    source, series = root / "RTS_Data" / "SourceData", root / "RTS_Data" / "series"
    source.mkdir(parents=True)
    sun, hours = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0), np.ones(24)
    _series(series / "DA_load.csv", **{areas[0]: 120 * SHAPE, areas[1]: 50 * SHAPE})
    _series(series / "DA_wind.csv", **{"21_WIND_1": 30 * hours})
    _series(series / "RT_wind.csv", **{"21_WIND_1": np.tile([16, 20], 24)})
    _series(series / "DA_pv.csv", **{"12_PV_1": 25 * sun})
    _series(series / "Hydro" / "DA_hydro.csv", **{"12_HYDRO_1": 5 + np.arange(24) % 3})
    _series(series / "DA_csp.csv", **{"21_CSP_1": 6 * sun})
    across = pd.DataFrame(
        {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day} | {h: 2 + h % 2 for h in range(1, 25)}
    )
    across.to_csv(series / "DA_reg.csv", index=False)
    pointed = [("Area", area, "MW Load", "load") for area in areas] + [
        ("Generator", "21_WIND_1", "PMax MW", "wind"),
        ("Generator", "12_PV_1", "PMax MW", "pv"),
        ("Generator", "12_HYDRO_1", "PMax MW", "hydro"),
        ("Generator", "12_HYDRO_1", "PMin MW", "hydro"),
        ("Generator", "21_CSP_HEAD", "Natural_Inflow", "csp"),
        ("Generator", "12_CT_1", "Fuel Price $/MMBTU", "gas"),
        ("Reserve", "Reg_Down", "Requirement", "reg"),
    ]
    pointers = ["Simulation,Category,Object,Parameter,Data File"] + [
        f"{stage},{','.join(subject)},../series/{'HYDRO/' * (file == 'hydro')}{short}_{file}.csv"
        for stage, short in (("DAY_AHEAD", "DA"), ("REAL_TIME", "RT"))
        for *subject, file in pointed
    ]
    tables = {
        "bus": BUSES.format(*areas),
        "branch": BRANCHES,
        "dc_branch": "UID,From Bus,To Bus,Control Mode,MW Load\nDC1,11,21,Power,15\n",
        "gen": UNITS,
        "storage": STORES,
        "reserves": RESERVES if areas == ("1", "2") else f"Reserve Product,Requirement (MW)\nSpin_Up_R{areas[0]},7\n",
        "simulation_objects": SETTINGS,
        "timeseries_pointers": "\n".join(pointers) + "\n",
    }
    for name, text in tables.items():
        (source / f"{name}.csv").write_text(text)
    return source.parent
