-- ocpp.sqlite in format 1. Every later version must open this.
CREATE TABLE stations (identity TEXT PRIMARY KEY, record TEXT NOT NULL);
INSERT INTO stations VALUES ('c1', '{"connectors":{"1":{"transaction":{"id":"41000000","started":1741000000.4,"start_key":"1741003600.4 1000.0","plugged":true,"tagged":true,"vehicle":"t2"},"needs":{"departure":1741003200.0,"departure_soc":0.8,"one_way":false},"ended_id":"40990000"}},"last_transaction_id":41000000,"clock_ahead_s":3600.0,"unit":"W","max_stack_level":8,"cleared":true}');
PRAGMA user_version = 1;
