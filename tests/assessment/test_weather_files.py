import gzip

import numpy as np
import pandas as pd
import pytest

import emgrid_geo as em
from emgrid_geo.readers.weather import read_weather

# In each, the hour from 13:00 local time on 2 July has a wind of 5 m/s from 90°, 20 °C and 2.54 mm of rain.
TABLES = {
    "open-meteo": """latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
48.0,11.0,500.0,7200,Europe/Berlin,CEST

time,apparent_temperature (°C),temperature_2m (°F),precipitation_probability (%),rain (inch),\
precipitation (inch),wind_gusts_10m (km/h),wind_speed_10m (km/h),wind_speed_180m (km/h),wind_direction_10m (°)
2023-07-02T13:00,1,68,80,0,0.1,50,18,40,90
2023-07-02T14:00,1,68

time,wind_speed_10m_max (km/h)
2023-07-02,30
""",
    "iowa": """#DEBUG: Format Typ    -> comma, with wind
station,valid,tmpf,dwpf,drct,sknt,p01i,gust
EDDM,2023-07-02 13:20,68.00,M,200.00,3.00,0.04,M
EDDM,2023-07-02 13:50,68.00,M,90.00,9.7192,0.10,M
EDDM,2023-07-02 13:55,M,M,M,M,M,M
""",
    "meteostat": "time,temp,dwpt,rhum,prcp,wdir,wspd\n2023-07-02 13:00:00,20,9,50,2.54,90,18\n",
    "nycflights": """origin,year,month,day,hour,temp,dewp,wind_dir,wind_speed,precip,time_hour
JFK,2023,7,2,13,68,50,90,11.1847,0.1,2023-07-02T17:00:00Z
""",
    "noaa": """STATION,DATE,HourlyAltimeterSetting,HourlyDryBulbTemperature,HourlyPrecipitation,\
HourlyWindDirection,HourlyWindSpeed
1,2023-07-02T13:51:00,29.92,68s,0.10,090,11.1847
""",
    "noaa-metric": """STATION,DATE,HourlyAltimeterSetting,HourlyDryBulbTemperature,HourlyPrecipitation,\
HourlyWindDirection,HourlyWindSpeed
1,2023-07-02T13:51:00,1013,20,2.54,090,5
""",
    "spreadsheet": """Date;Time;Wind [kt];Wind from;Temp K;Rain mm
02.07.2023;13:00;9,7192;90;293,15;1,27
02.07.2023;13:30;1;0;293,15;1,27
03.07.2023;01:00;1;0;280;0
03.07.2023;02:00;1;0;280;0
""",
    "unix": "time,wind_m_s,wind_dir,temp_c,rain_mm\n1688299200,5,90,20,2.54\n",
    "offset": "time,wind_m_s,wind_dir,temp_c,rain_mm\n2023-07-02T13:00:00+02:00,5,90,20,2.54\n",
}


def epw(rows):
    lines = ["LOCATION,Town,,,,1,48.0,11.0,1,500", *["COMMENTS 1,"] * 7]
    for year, month, day, hour, temperature, wind, rain in rows:
        cells = [year, month, day, hour, 0, "?", temperature, *[0] * 13, 90, wind, *[0] * 11, rain, 1]
        lines.append(",".join(map(str, cells)))
    return "\n".join(lines)


def read(tmp_path, text, suffix="", **options):
    (tmp_path / "w.csv").write_text(text, encoding="utf-8")
    return read_weather(f"{tmp_path / 'w.csv'}{suffix}", near=(11, 48), **options)


@pytest.mark.parametrize("name", [*TABLES, "epw"])
def test_every_layout_gives_the_same_hour(tmp_path, name):
    weather = read(tmp_path, TABLES.get(name) or epw([(2023, 7, 2, 14, 20, 5, 2.54)]))
    hour = weather.hours.iloc[0]
    assert hour["clock"] == pd.Timestamp("2023-07-02 13:00") and weather.wind_height_m == 10
    figures = hour[["wind", "direction", "coldest", "hottest", "rain"]].tolist()
    assert figures == pytest.approx([5, 90, 20, 20, 2.54], abs=1e-3)


def test_of_several_winds_the_nearest_to_the_flight_counts(tmp_path):
    weather = read(tmp_path, TABLES["open-meteo"], height_m=100)
    assert (weather.wind_height_m, weather.place) == (180, (11, 48))
    assert weather.hours["wind"].tolist() == pytest.approx([40 / 3.6, np.nan], nan_ok=True)


def test_a_trace_of_rain_is_not_dry(tmp_path):
    assert read(tmp_path, TABLES["iowa"].replace("0.04", "0").replace("0.10", "T")).hours["rain"][0] > 0


def test_a_typical_year_keeps_its_order_and_its_marks_of_missing_values(tmp_path):
    text = epw([(1999, 1, 31, 24, 99.9, 3, 999), (1986, 2, 1, 1, 4, 999, 0)])
    (tmp_path / "w.epw.gz").write_bytes(gzip.compress(text.encode()))
    weather = read_weather(tmp_path / "w.epw.gz")
    assert weather.is_typical_year and weather.hours["time"].diff()[1] == pd.Timedelta(hours=1)
    missing = weather.hours[["coldest", "wind", "rain"]].isna().to_numpy()
    assert np.array_equal(missing, [[True, False, True], [False, True, False]])


def test_a_station_is_named_or_is_the_nearest(tmp_path):
    text = "station,valid,sknt\nAAA,2023-01-01 00:00,0\nBBB,2023-01-01 00:00,10\n"
    assert (
        read(tmp_path, text, ":bbb").hours["wind"][0]
        > 5
        > read(tmp_path, text, station="AAA").hours["wind"][0]
    )
    with pytest.raises(em.InputError, match=r"2 stations: .*w\.csv:AAA"):
        read(tmp_path, text)
    with pytest.raises(em.InputError, match="no station 'CCC'"):
        read(tmp_path, text, ":CCC")
    placed = "station,valid,lon,lat,sknt\nAAA,2023-01-01 00:00,9,48,0\nBBB,2023-01-01 00:00,11.2,48,10\n"
    assert read(tmp_path, placed).name == "w.csv:BBB"


def test_weather_from_far_away_or_from_a_short_time_is_named(tmp_path, plan):
    (tmp_path / "far.csv").write_text(TABLES["open-meteo"].replace("48.0,", "49.0,"), encoding="utf-8")
    far, *_, short = em.weather_availability(plan, tmp_path / "far.csv").warnings
    assert "111 km away" in far and "only 1 day" in short


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,wind_speed\n2023-01-01T00:00,3\n", "in which unit its column 'wind_speed'"),
        ("time,wind (m/s),temperature\n2023-01-01T00:00,3,50\n", "in which unit its column 'temperature'"),
        ("time,wind_gust (m/s)\n2023-01-01T00:00,3\n", "no column for the wind speed"),
        ("lon,lat\n1,2\n", "no column for the wind speed"),
        ("id,wind (m/s)\n1,2\n", "no column for the time"),
        ("time,wind (m/s)\n", "no rows"),
        ("time,wind (m/s)\n2023-01-01T00:00,-999\n", "no hour with a time and a wind"),
        ("time,wind (m/s)\n2023-01-01T00:00,3,5\n", "3 cells under a header of 2"),
        ("date,wind (m/s)\n2023-01-01,3\n2023-01-02,3\n", "Give hourly weather"),
        ('{"hourly": {}}', "no text table"),
        (epw([]), "no hour"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, message):
    with pytest.raises(em.InputError, match=message):
        read(tmp_path, text)


def test_rain_that_an_epw_sums_over_hours_is_spread_over_them(tmp_path):
    over_six_hours = epw([(2023, 7, 2, 14, 20, 5, 3)]).removesuffix("1") + "6"
    assert read(tmp_path, over_six_hours).hours["rain"].tolist() == [0.5]
