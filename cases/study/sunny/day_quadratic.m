function chgtab = day_quadratic
% The hours from 7 to 17 of a clear day, at half the demand. Each label is an hour.
% Curtailing costs 25 (available - P)^2 / size $/h at each solar unit.
define_constants;
chgtab = [];
for hour = 7:17
    sun = sin((hour - 6) * pi / 12);
    chgtab = [chgtab; hour 1 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 0.5];
    for row = 2:5
        chgtab = [chgtab
            hour 1 CT_TGEN row PMAX CT_REL sun
            hour 1 CT_TGENCOST row COST+1 CT_REL sun
            hour 1 CT_TGENCOST row COST+2 CT_REL sun^2];
    end
end
