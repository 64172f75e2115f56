function option = guessed_cost(request)
%GUESSED_COST  The default of evaluation_seconds, as a row of options, or no row.
%   The library's own guess for a function of the factors suits compiled code.
option = cell(0, 2);
if any(strcmp(request.form, {'factored', 'lifted'}))
    call_seconds = 1e-3;
    entry_seconds = 2e-7;
    entries = sum(double(request.size)) * double(request.max_rank);
    option = {'evaluation_seconds', call_seconds + entry_seconds * max(entries, 0)};
end
end
