function raises(identifier, words, work)
% Passes if the work fails with this identifier, and with these words in its message.
try
    work();
catch failure
    assert(strcmp(failure.identifier, identifier) && ~isempty(strfind(failure.message, words)), ...
           'expected %s with "%s", but got %s: %s', identifier, words, failure.identifier, failure.message);
    return
end
error('expected %s with "%s", but the call passed', identifier, words);
end
