history,run=live,site=depot building_kw=40.0,pv_kw=10.0,price_per_kwh=0.1,peak_kw=200.0,schema=1.0 900000000
level,run=live,site=depot,pack=t1 name="t1",energy_kwh=300.0 900000000
stay,run=live,site=depot,state=open,vehicle=t2 since=890000.0,charger="c2",arrival_kwh=50.0,leaving_kwh=60.0,name="t2" 900900000
stay,run=live,site=depot,state=ended,vehicle=t1 since=880000.0,until=901000.0,charger="c1",arrival_kwh=100.0,leaving_kwh=300.0,departure_soc=0.9,name="t1" 901000000
departure,run=live,site=depot,vehicle=t1 name="t1",energy_kwh=300.0,target_kwh=360.0,shortfall_kwh=60.0,missed=1.0 901000000
grid_order,run=live,site=depot,number=0 heard_at=902000.0,until=990000.0,import_limit_kw=150.0,export_limit_kw=75.0,start=903000.0,id="order" 902000000
bill,run=live,site=depot grid_kw=1.0,building_kw=2.0,pv_kw=3.0,charge_kw=4.0,discharge_kw=5.0,batteries_kw=6.0,uncontrolled_grid_kw=7.0,peak_kw=10.0,cost_energy=11.0,cost_levies=12.0,cost_levy_refund=13.0,cost_grid_fee=14.0,cost_demand=15.0,cost_wear=16.0,cost_public_charging=17.0,cost=18.0,saving=19.0,demand_saving=20.0,day_cost=21.0,day_saving=22.0,day_demand_saving=23.0,month_cost=24.0,month_saving=25.0,month_demand_saving=26.0,currency="EUR",timezone="Europe/Berlin" 900000000
price,run=live,site=depot import_per_kwh=8.0,export_per_kwh=9.0 900000000
