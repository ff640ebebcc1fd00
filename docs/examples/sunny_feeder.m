function mpc = sunny_feeder
% MATPOWER's case33bw with four solar units of 6 MW at its far ends. They are generators 2 to 5.
mpc = loadcase('case33bw');
mpc.gen(1, [4 5 9 10]) = [50 -50 50 -50];  % the substation may import and export
mpc.gencost = [2 0 0 2 50 0];  % at 50 $/MWh
buses = [18 22 25 33];
for row = 2:5
    mpc.gen(row, :) = mpc.gen(1, :);
    mpc.gen(row, [1 2 3 4 5 9 10]) = [buses(row - 1) 0 0 0 0 6 0];
    mpc.gencost(row, :) = [2 0 0 2 0 0];  % the sun is free
end
