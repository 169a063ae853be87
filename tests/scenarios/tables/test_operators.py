"""Made-up data in the layouts that operators publish, in summer and across both changes of the clocks."""

import io
import zipfile
from itertools import groupby

import pandas as pd
import pytest

from tests.scenarios.helpers import system_load
from tests.scenarios.tables.helpers import HOUR, american, intervals, lines, load_world, period, utc

BERLIN, LONDON, NEW_YORK = "Europe/Berlin", "Europe/London", "America/New_York"
CHICAGO, LOS_ANGELES = "America/Chicago", "America/Los_Angeles"
# The day before an ordinary day, before the day of 23 hours, and before that of 25.
FIRST_DAYS = {
    "Europe": ("2023-07-01", "2023-03-25", "2023-10-28"),
    "America": ("2023-07-01", "2023-03-11", "2023-11-04"),
    "Australia": ("2023-07-01", "2023-09-30", "2023-04-01"),
}


def wall(time):
    return time.tz_localize(None)


def is_repeat(time):
    return (time - HOUR).hour == time.hour


def entsoe_before_2025(day):
    rows = []
    for start, end, mw in intervals(day, BERLIN):
        rows.append(f'"{start:%d.%m.%Y %H:%M} - {wall(start) + HOUR:%d.%m.%Y %H:%M}","999","{mw}"')
        if end.hour - start.hour == 2:
            rows.append(f'"{start:%d.%m.%Y} 02:00 - {start:%d.%m.%Y} 03:00","",""')
    rows.append(f'"{end:%d.%m.%Y %H:%M} - {end + HOUR:%d.%m.%Y %H:%M}","999","-"')
    loads = '"Day-ahead Total Load Forecast [MW] - BZN|XX","Actual Total Load [MW] - BZN|XX"'
    return lines(f'"Time (CET/CEST)",{loads}', rows)


def entsoe(day):
    def cell(time):
        near = (time - HOUR).utcoffset() != (time + HOUR).utcoffset()
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * near

    rows = [f'"{cell(start)} - {cell(end)}","BZN|XX","{mw}.00","999"' for start, end, mw in intervals(day, BERLIN, 15)]
    return lines('"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"', rows)


def entsoe_by_type(day):
    rows = [
        f"{utc(start):%d/%m/%Y %H:%M} - {utc(end):%d/%m/%Y %H:%M},BZN|XX,{kind},{value}"
        for start, end, mw in intervals(day, BERLIN)
        for kind, value in (("Marine", "n/e"), ("Wind Onshore", mw), ("Solar", 3))
    ]
    return lines("MTU (UTC),Area,Production Type,Generation (MW)", rows)


def entsoe_wide(day):
    rows = [
        f'"BZN|XX","{utc(start):%d.%m.%Y %H:%M} - {utc(end):%d.%m.%Y %H:%M} (UTC)","n/e","{mw}"'
        for start, end, mw in intervals(day, BERLIN)
    ]
    return lines('"Area","MTU","Marine  - Actual Aggregated [MW]","Solar  - Actual Aggregated [MW]"', rows)


def eia_workbook(day):
    rows = [
        f"AAAA,{wall(utc(end))},{start:%Y-%m-%d},{period(start)},{wall(end)},Eastern,N,999,{mw}"
        for start, end, mw in intervals(day, NEW_YORK)
    ]
    return lines("BA,UTC time,Local date,Hour,Local time,Time zone,Generation only?,DF,D", rows)


def ercot_fuel_mix(day):
    headers = [f"{quarter // 4 % 24}:{quarter % 4 * 15:02}" for quarter in range(1, 97)]
    headers += [f"0{time} (DST)" for time in headers[4:8]]
    rows = []
    for date, quarters in groupby(intervals(day, CHICAGO, 15), lambda interval: interval[0].date()):
        cells = [""] * 100
        for start, _, mw in quarters:
            cells[4 * start.hour + start.minute // 15 + 92 * is_repeat(start)] = str(mw)
        rows += [",".join([f"{date:%m/%d/%Y}", fuel, "FINAL", "5", *cells]) for fuel in ("Coal", "Wind")]
    return lines(",".join(["Date,Fuel,Settlement Type,Total", *headers]), rows)


def neso_embedded(day):
    rows = [
        f"{utc(end):%Y-%m-%dT00:00:00,%H:%M},{start:%Y-%m-%d}T00:00:00,{period(start, 30)},{mw}"
        for start, end, mw in intervals(day, LONDON, 30)
    ]
    return lines("DATE_GMT,TIME_GMT,SETTLEMENT_DATE,SETTLEMENT_PERIOD,EMBEDDED_WIND_FORECAST", rows)


def eia_balance(day):
    rows = [
        f'{name},{start:%m/%d/%Y},{period(start)},{end:%m/%d/%Y %I:%M:%S %p},{utc(end):%m/%d/%Y %I:%M:%S %p},"1,999",'
        f"{mw + more},,{region}"
        for name, zone, more, region in (("AAAA", CHICAGO, 500, "MIDW"), ("BBBB", NEW_YORK, 0, "CAR"))
        for start, end, mw in intervals(day, zone)
    ]
    times = "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour"
    return lines(f"Balancing Authority,{times},Demand Forecast (MW),Demand (MW),Demand (MW) (Imputed),Region", rows)


def eia_dashboard(day):
    rows = [
        f"XYZ,{end.month}/{end.day}/{end.year} {(end.hour - 1) % 12 + 1} {'ap'[end.hour // 12]}.m. {end:%Z},{mw},999"
        for _, end, mw in intervals(day, NEW_YORK)
    ]
    return lines("Region Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)", rows)


def eia_api(day):
    rows = [
        f"{utc(end):%Y-%m-%dT%H},XYZ,The XYZ Company,{kind},{name},{value},megawatthours"
        for _, end, mw in intervals(day, NEW_YORK)
        for kind, name, value in (("D", "Demand", mw), ("DF", "Day-ahead demand forecast", 999))
    ]
    return lines("period,respondent,respondent-name,type,type-name,value,value-units", rows[::-1])


def ercot_archive(day):
    rows = [
        f'{start:%m/%d/%Y} {start.hour + 1:02}:00{" DST" * is_repeat(start)},"1,000.25",{mw}'
        for start, _, mw in intervals(day, CHICAGO)
    ]
    return lines("Hour Ending,COAST,ERCOT", rows)


def ercot_report(day):
    rows = [
        f"{start:%m/%d/%Y},{start.hour + 1:02}:00,77.5,{mw},{'NY'[is_repeat(start)]}"
        for start, _, mw in intervals(day, CHICAGO)
    ]
    return lines("OperDay,HourEnding,COAST,TOTAL,DSTFlag", rows[1::2] + rows[::2])


def ercot_quarters(day):
    rows = [
        f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{'NY'[is_repeat(start)]},{mw}"
        for start, _, mw in intervals(day, CHICAGO, 15)
    ]
    return lines("Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Load", rows)


def pjm(day):
    rows = [
        f"{american(utc(start))},{american(start)},{places},{value},True"
        for start, _, mw in intervals(day, NEW_YORK)
        for places, value in (("RFC,EAST,AA,AAX", 50), ("RFC,EAST,AA,AAY", mw - 50), ("RTO,RTO,RTO,RTO", 999))
    ]
    return lines(
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified", rows
    )


def miso(day):
    header = "MarketDay,HourEnding,LoadResource Zone,MTLF (MWh),ActualLoad (MWh)"
    rows = [
        f"{start:%m/%d/%Y},{start.hour + 1},{zone},999,{value}"
        for start, _, mw in intervals(day, "Etc/GMT+5")
        for zone, value in (("LRZ1", 40), ("LRZ2_7", mw))
    ]
    title = ",,,,\nHistorical Daily Forecast and Actual Load,,,,\nPublished Date:,12/31/2023,,,\n,,,,\n"
    return title + lines(header, [",,,,", *rows[:48], header, *rows[48:], ",,,,", "All times are in EST.,,,,"])


def nyiso(day):
    times = intervals(day, NEW_YORK, 5)
    times.insert(500, (times[499][0] + pd.Timedelta(seconds=77), None, times[499][2]))
    rows = [
        f'"{start:%m/%d/%Y %H:%M:%S}","{start:%Z}","{name}",{ptid},{value}'
        for start, _, mw in times
        for name, ptid, value in (("N.Y.C.", 61001, mw), ("WEST", 61002, 999))
    ]
    return lines('"Time Stamp","Time Zone","Name","PTID","Load"', rows)


def nyiso_forecast(day):
    rows = [f'"{start:%m/%d/%Y %H:%M}",20,{mw}' for start, _, mw in intervals(day, NEW_YORK)]
    return lines('"Time Stamp","Capitl","NYISO"', rows)


def caiso_hour(start):
    return 25 if is_repeat(start) else start.hour + 1


def caiso_oasis(day):
    rows = [
        f"{utc(start):%Y-%m-%dT%H:%M:%S}-00:00,{utc(end):%Y-%m-%dT%H:%M:%S}-00:00,0,{start:%Y-%m-%d},"
        f"{caiso_hour(start)},0,{run},{area},Hourly Load,SYS_FCST_MW,3.8,{mw + more + other},{run},1"
        for area, more in (("AAA-TAC", 0), ("BBB-TAC", 300))
        for run, other in (("DAM", 100), ("ACTUAL", 0))
        for start, end, mw in intervals(day, LOS_ANGELES)
    ]
    header = (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,TAC_AREA_NAME,"
        "LABEL,XML_DATA_ITEM,POS,MW,EXECUTION_TYPE,GROUP"
    )
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("report.csv", lines(header, rows[1::2] + rows[::2]))
    return packed.getvalue()


def caiso_history(day):
    rows = [f"{start:%m/%d/%Y},{caiso_hour(start)},50,{mw}" for start, _, mw in intervals(day, LOS_ANGELES)]
    return lines("Date,HR,PGE,CAISO", rows)


def neso(day):
    rows = [f"{start:%d-%b-%Y},{period(start, 30)},{mw},999,0".upper() for start, _, mw in intervals(day, LONDON, 30)]
    return lines("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,NON_BM_STOR", rows)


def elexon(day):
    rows = [
        f"INDO,{utc(end):%Y-%m-%dT%H:%M:%SZ},{utc(start):%Y-%m-%dT%H:%M:%SZ},{start:%Y-%m-%d},{period(start, 30)},{mw}"
        for start, end, mw in intervals(day, LONDON, 30)
    ]
    return lines("Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,Demand", rows[::-1])


def aemo(day):
    rows = [f"QQQ1,{end:%Y/%m/%d %H:%M:%S},{mw},-12.5,TRADE" for _, end, mw in intervals(day, "Etc/GMT-10", 5)]
    return lines("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", rows)


def aemo_report(day):
    rows = [
        f'D,DISPATCH,REGIONSUM,9,"{end:%Y/%m/%d %H:%M:%S}",1,{region},0,{value},"{start:%Y/%m/%d %H:%M}:07"'
        for start, end, mw in intervals(day, "Etc/GMT-10", 30)
        for region, value in (("AAA1", 999), ("BBB1", mw))
    ]
    top = [
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,RRP",
        'D,DISPATCH,PRICE,5,"2023/07/01 00:05:00",BBB1,80',
        "I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,TOTALDEMAND,LASTCHANGED",
    ]
    return lines("C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2023/12/01,00:00:05,1", [*top, *rows, 'C,"END OF REPORT",9'])


def smard(day):
    rows = [
        f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{mw // 4},{mw % 4 * 25:02};1.234,50;-"
        for start, end, mw in intervals(day, BERLIN, 15)
    ]
    loads = ";".join(f"{name} [MWh] Originalauflösungen" for name in ("Netzlast", "Residuallast", "Pumpspeicher"))
    return "\ufeff" + lines(f"Datum von;Datum bis;{loads}", rows)


def smard_in_english(day):
    rows = [
        f"{start:%b %d, %Y;%I:%M %p};{wall(start) + HOUR / 4:%I:%M %p};{mw / 4:.2f}"
        for start, _, mw in intervals(day, BERLIN, 15)
    ]
    return lines("Date;Start;End;Total (grid load) [MWh] Original resolutions", rows)


def ninja(day):
    rows = [
        f"{utc(start):%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},{mw * 1000},7.5" for start, _, mw in intervals(day, BERLIN)
    ]
    title = (
        "# Renewables.ninja Wind (Point API) - 50.0, 10.0 - Version: 1.3\n"
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW, wind_speed in m/s\n"
        '"# {""params"": {""capacity"": ""400000"", ""height"": ""80""}}"\n'
    )
    return title + lines("time,local_time,electricity,wind_speed", rows)


def a_row_a_day(day):
    days = groupby(intervals(day, NEW_YORK), lambda interval: interval[0].date())
    rows = [",".join([str(date), *[*(str(mw) for *_, mw in hours), "", ""][:25], "5555"]) for date, hours in days]
    return lines(",".join(["Date", *(f"HE{hour:02}" for hour in range(1, 26)), "Total"]), rows)


# Each layout's own zone, `columns`, and whether it shows its clock without time.zone.
LAYOUTS = {
    entsoe_before_2025: (BERLIN, "Actual Total Load [MW] - BZN|XX", True),
    entsoe: (BERLIN, "Actual Total Load (MW)", True),
    entsoe_by_type: (BERLIN, "Wind Onshore", False),
    entsoe_wide: (BERLIN, "Solar - Actual Aggregated [MW]", False),
    eia_workbook: (NEW_YORK, "D", True),
    ercot_fuel_mix: (CHICAGO, "Wind", False),
    neso_embedded: (LONDON, None, False),
    eia_balance: (NEW_YORK, ["Demand (MW)", "BBBB"], True),
    eia_dashboard: (NEW_YORK, "Demand (MWh)", True),
    eia_api: (NEW_YORK, "D", False),
    ercot_archive: (CHICAGO, "ERCOT", False),
    ercot_report: (CHICAGO, "TOTAL", False),
    ercot_quarters: (CHICAGO, None, False),
    pjm: (NEW_YORK, ["mw", "AAX", "AAY"], True),
    miso: ("Etc/GMT+5", ["ActualLoad (MWh)", "LRZ2_7"], True),
    nyiso: (NEW_YORK, "N.Y.C.", True),
    nyiso_forecast: (NEW_YORK, "NYISO", False),
    caiso_oasis: (LOS_ANGELES, ["MW", "AAA-TAC", "ACTUAL"], True),
    caiso_history: (LOS_ANGELES, "CAISO", False),
    neso: (LONDON, "ND", True),
    elexon: (LONDON, None, False),
    aemo: ("Etc/GMT-10", "TOTALDEMAND", True),
    aemo_report: ("Etc/GMT-10", ["TOTALDEMAND", "BBB1"], True),
    smard: (BERLIN, "Netzlast [MWh] Originalauflösungen", False),
    smard_in_english: (BERLIN, None, False),
    ninja: (BERLIN, "electricity", False),
    a_row_a_day: (NEW_YORK, None, False),
}


@pytest.mark.parametrize("season", range(3), ids=["summer", "spring", "autumn"])
@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_an_export_runs_unedited(tmp_path, layout, season):
    zone, columns, shows_clock = LAYOUTS[layout]
    day = FIRST_DAYS.get(zone.partition("/")[0], FIRST_DAYS["America"])[season]
    content, start = layout(day), pd.Timestamp(day, tz=zone) + 20 * HOUR
    for given in (zone, None) if shows_clock else (zone,):
        time = {"start": f"{day} 20:00", "zone": given, "duration_h": 40, "step_min": 60}
        world = load_world(tmp_path, content, {"columns": columns}, time=time)
        assert system_load(world, range(41)) == pytest.approx(range(220, 260))
        assert world.time_at(39).isoformat() == (start + 39 * HOUR).isoformat()


@pytest.mark.parametrize(
    ("layout", "day", "zone", "first_mw"),
    [(miso, "2023-07-01", NEW_YORK, 211), (aemo, "2023-01-14", "Australia/Sydney", 211)],
)
def test_market_time_stays_on_standard_time_in_summer(tmp_path, layout, day, zone, first_mw):
    options = {"columns": LAYOUTS[layout][1]}
    world = load_world(tmp_path, layout(day), options, time__start=f"{day} 12:00", time__zone=zone)
    assert system_load(world)[0] == pytest.approx(first_mw)


def test_one_day_of_an_american_operator_has_the_month_first(tmp_path):
    content = "\n".join(nyiso_forecast("2023-07-01").splitlines()[:25])
    assert load_world(tmp_path, content, {"columns": "NYISO"}).time_at(0) == pd.Timestamp("2023-07-01")


@pytest.mark.parametrize(
    ("header", "cell"), [("Last [MWh] Originalauflösungen", "1.250"), ("Load [MWh] Original resolutions", "1,250")]
)
def test_smard_groups_thousands_as_its_language_does(tmp_path, header, cell):
    content = lines(f"Datum;Anfang;{header}", [f"14.07.2023;0{hour}:00;{cell}" for hour in range(4)])
    assert system_load(load_world(tmp_path, content)) == pytest.approx([1250] * 4)


def test_the_output_of_one_kilowatt_is_a_capacity_factor(tmp_path):
    rows = [f"2023-07-01 0{hour}:00,0.5" for hour in range(4)]
    content = "# Units: time in UTC, electricity in kW\n" + lines("time,electricity", rows)
    assert system_load(load_world(tmp_path, content)) == pytest.approx([157.5] * 4)
