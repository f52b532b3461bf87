function mpc = valley
% An invented grid of six buses: cheap power in the north, and a town in the south.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	2	2	40	10	0	0	1	1	0	220	1	1.1	0.9;
	3	1	70	20	0	0	1	1	0	220	1	1.1	0.9;
	4	2	60	15	0	0	1	1	0	220	1	1.1	0.9;
	5	1	180	50	0	0	1	1	0	220	1	1.1	0.9;
	6	2	50	10	0	0	1	1	0	220	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	90	-90	1	100	1	260	0;
	2	0	0	60	-60	1	100	1	150	20;
	4	0	0	60	-60	1	100	1	140	0;
	6	0	0	40	-40	1	100	1	120	0;
	6	0	0	30	-30	1	100	1	60	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.004	0.04	0	200	0	0	0	0	1	-360	360;
	1	3	0.006	0.06	0	160	0	0	0	0	1	-360	360;
	2	3	0.005	0.05	0	0	0	0	0	0	1	-360	360;
	2	4	0.008	0.08	0	120	0	0	0	0	1	-360	360;
	3	5	0.007	0.07	0	110	0	0	0	0	1	-360	360;
	4	5	0.005	0.05	0	150	0	0	0	0	1	-360	360;
	4	6	0.009	0.09	0	80	0	0	0	0	1	-360	360;
	5	6	0.004	0.04	0	120	0	0	0	0	1	-360	360;
];

%	1	startup	shutdown	n	MW	$/h	MW	$/h	...
%	2	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0.01	12	100	0	0	0;
	2	0	0	3	0.03	18	80	0	0	0;
	1	0	0	3	0	0	60	1680	140	4880;
	2	0	0	3	0.05	32	0	0	0	0;
	2	0	0	2	65	0	0	0	0	0;
];
