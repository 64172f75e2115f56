function warn_about(info)
%WARN_ABOUT  Pass on the library's cause and remedy, where the answer is unfinished or left open.
if ~isempty(regexp(info.status, '_limit$', 'once'))
    warning('crfdr:limit', '%s', info.message);
end
if info.undetermined > 0
    warning('crfdr:undetermined', 'the answer is partly undetermined: %s', info.message);
end
end
