function info = up_to_date(info)
%UP_TO_DATE  An INFO that any release has returned, with the fields that later releases added.
%   A new field gets a default here, and info_format in crfdr_mex.cpp rises together with LATEST.
latest = 3;
if isfield(info, 'format')
    require(info.format <= latest, 'this info has format %d, but this crfdr reads formats up to %d: upgrade crfdr', ...
            info.format, latest);
end
defaults = struct('structure', 'general', 'multipliers', zeros(0, 1), 'parameters', zeros(0, 1));
for name = fieldnames(defaults)'
    if ~isfield(info, name{1})
        info.(name{1}) = defaults.(name{1});
    end
end
end
