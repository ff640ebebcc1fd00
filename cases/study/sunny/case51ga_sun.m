function mpc = case51ga_sun
% MATPOWER's case51ga with four solar units at unity power factor, at the far ends of the feeder.
% Together they have about 1.5 times the power that its voltage limit admits at half its demand.
mpc = loadcase('case51ga');
buses = [16 39 45 51];
mw = 1.7;
mpc.gen(1, [4 5 9 10]) = 10 * mw * [1 -1 1 -1];  % the substation may import and export
mpc.gencost = [2 0 0 3 0 50 0];
for row = 2:5
    mpc.gen(row, :) = mpc.gen(1, :);
    mpc.gen(row, [1 2 3 4 5 9 10]) = [buses(row - 1) 0 0 0 0 mw 0];
    mpc.gencost(row, :) = [2 0 0 3 25 / mw, -50, 25 * mw];  % 25 (mw - P)^2 / mw
end
