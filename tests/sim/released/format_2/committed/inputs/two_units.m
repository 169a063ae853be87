function mpc = two_units
% Made for the tests: a cheap and an expensive generator, two parallel lines, and a capacitor at the load.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	1	100	20	0	10	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	10	60	0	100	-100	1	100	1	110	0	0	0	0	0	0	0	0	0	0	0	0;
	10	0	0	100	-100	1	100	1	100	20	0	0	0	0	0	0	0	0	0	0	0;
];
mpc.branch = [
	10	20	0.005	0.1	0	250	0	0	0	0	1	-360	360;
	10	20	0.005	0.1	0	250	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	3	0.01	10	0;
	2	0	0	3	0.01	40	0;
];
