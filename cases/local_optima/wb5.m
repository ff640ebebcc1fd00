function mpc = wb5
% The data of WB5, from W. A. Bukhsh, A. Grothey, K. McKinnon and P. Trodden, "Local solutions of
% the optimal power flow problem", IEEE Trans. Power Syst. 28(4), 2013. Its two local optima cost
% 946.58 and 1082.33 $/h.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3   0  0 0 0 1 1 0 345 1 1.05 0.95
  2 1 130 20 0 0 1 1 0 345 1 1.05 0.95
  3 1 130 20 0 0 1 1 0 345 1 1.05 0.95
  4 1  65 10 0 0 1 1 0 345 1 1.05 0.95
  5 2   0  0 0 0 1 1 0 345 1 1.05 0.95
];
mpc.gen = [
  1 0 0 1800 -30 1 100 1 5000 0
  5 0 0 1800 -30 1 100 1 5000 0
];
mpc.branch = [
  1 2 0.04 0.09 0    2500 0 0 0 0 1
  1 3 0.05 0.10 0    2500 0 0 0 0 1
  2 4 0.55 0.90 0.45 2500 0 0 0 0 1
  3 5 0.55 0.90 0.45 2500 0 0 0 0 1
  4 5 0.06 0.10 0    2500 0 0 0 0 1
  2 3 0.07 0.09 0    2500 0 0 0 0 1
];
mpc.gencost = [
  2 0 0 2 4 0
  2 0 0 2 1 0
];
