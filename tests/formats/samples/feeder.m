function mpc = feeder
% Two sources and a tie, in ohms and kilowatts.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	10	1	1	1;
	2	1	300	100	0	0	1	1	0	10	1	1.05	0.95;
	3	1	200	50	0	0	1	1	0	10	1	1.05	0.95;
	4	3	0	0	0	0	1	1	0	10	1	1	1;
];
mpc.gen = [
	1	0	0	10	-10	1	100	1	10	0;
	4	0	0	10	-10	1.02	100	1	Inf	0;
];
mpc.branch = [
	1	2	0.5	0.4	0	5	0	0	0	0	1;
	3	2	0.7	0.2	0	0	0	0	0	0	1;
	3	4	1.5	1.0	0	0	0	0	0	0	0;
];
mpc.gencost = [2 0 0 3 0.1 20 5; 2 0 0 2 30 0 0];
mpc.bus_name = {'West }'; 'Mill'; 'Farm'; 'East'};

define_constants;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
