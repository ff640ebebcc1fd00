function mpc = case9mod
% The data of case9mod, from W. A. Bukhsh, A. Grothey, K. McKinnon and P. Trodden, "Local solutions
% of the optimal power flow problem", IEEE Trans. Power Syst. 28(4), 2013. The best of its four
% local optima costs 3087.84 $/h.
mpc = loadcase('case9');
mpc.bus(:, 3:4) = 0.6 * mpc.bus(:, 3:4);
mpc.gen(:, 5) = -5;
