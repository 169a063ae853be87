function mpc = two_bus
% Made for the tests. The line has no resistance, and the cost is 0.1 P^2 + 10 P, so results can be worked by hand.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	1	100	0	0	0	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	10	100	0	300	-300	1	100	1	300	0	0	0	0	0	0	0	0	0	0	0	0;
];
mpc.branch = [
	10	20	0	0.05	0	0	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	3	0.1	10	0;
];
