function chgtab = day_linear
% The hours from 7 to 17 of a clear day, at half the demand. Each label is an hour.
% The solar units cost nothing, so curtailing only loses the substation's price.
define_constants;
chgtab = [];
for hour = 7:17
    sun = sin((hour - 6) * pi / 12);
    chgtab = [chgtab; hour 1 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 0.5];
    for row = 2:5
        chgtab = [chgtab
            hour 1 CT_TGEN row PMAX CT_REL sun
            hour 1 CT_TGENCOST row CT_MODCOST_F CT_REL 0];
    end
end
