BEGIN TRANSACTION;
CREATE TABLE intervals (
    interval INTEGER PRIMARY KEY, building_kw REAL, pv_kw REAL, price_per_kwh REAL, peak_kw REAL, energies_kwh TEXT);
INSERT INTO "intervals" VALUES(1934396,5.00000000000000071036e+01,0.0,0.1,1.49999777767393311471e+02,'{"t1": 25.0}');
INSERT INTO "intervals" VALUES(1934397,5.00000000000000071036e+01,0.0,0.1,150.0,'{"t1": 50.0}');
CREATE TABLE stays (
    vehicle TEXT, since REAL, until REAL, charger TEXT, arrival_kwh REAL, leaving_kwh REAL, departure_soc REAL,
    PRIMARY KEY (since, vehicle));
INSERT INTO "stays" VALUES('t1',1740956400.0,NULL,'c1',4.09939155545657740731e-05,4.99999854357638895407e+01,0.5);
COMMIT;
PRAGMA user_version = 1;
