function mpc = triangle
%TRIANGLE  Three buses in Genève, a cheap unit and a dear one.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	2	30	5	0	0	1	1	0	230	1	1.1	0.9;
	7	1	120	20	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	0	0	90	-90	1	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
	20	0	0	90	-90	1	100	1	160	10	0	0	0	0	0	0	0	0	0	0	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	10	20	0.01	0.1	0	100	0	0	0	0	1	-360	360;
	20	7	0.01	0.1	0	100	0	0	0	0	1	-360	360;
	10	7	0.01	0.1	0	70	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0	10	0	0	0	0;
	2	0	0	3	0	30	5	0	0	0;
];

mpc.bus_name = {
	'Genève';
	'L''Isle; 50% [sic]';
	'Sion';
};
