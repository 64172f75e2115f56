function refuse_unknown(what, names, known, identifier)
%REFUSE_UNKNOWN  An error if one of NAMES is not among the known ones. It suggests one that is much like it.
unknown = names(~ismember(names, known));
if isempty(unknown)
    return
elseif nargin < 4
    identifier = 'crfdr:unknown_name';
end
letters = @(name) strrep(lower(name), '_', '');
[score, nearest] = max(cellfun(@(name) likeness(letters(unknown{1}), letters(name)), known));
% Half of the letters of a short word agree by chance, as in "cost" and "cone".
if score > 0.6
    error(identifier, 'unknown %s "%s"; did you mean "%s"?', what, unknown{1}, known{nearest});
end
error(identifier, 'unknown %s "%s"; see help crfdr', what, unknown{1});
end

function score = likeness(typed, name)
% One less the edit distance for each letter, and more for an abbreviation or for letters out of order.
distances = 0:numel(name);
for k = 1:numel(typed)
    distances = [k, min(distances(2:end) + 1, distances(1:end - 1) + (name ~= typed(k)))];
    distances = cummin(distances - (0:numel(name))) + (0:numel(name));
end
abbreviates = numel(typed) > 2 && strncmp(typed, name, numel(typed));
score = 1 - distances(end) / max(numel(typed), numel(name)) + (abbreviates || isequal(sort(typed), sort(name))) / 2;
end
