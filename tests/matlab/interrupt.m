function interrupt()
% Ctrl-C inside a callback unwinds Octave's frames. It must stop short of the solver's, and leave the
% point of this solve and not of the one that failed before. The suite reads what this prints.
try
    crfdr(magic(4), 2, 'progress', @(p) error('failed'));
end
[U, S, V] = crfdr(magic(9), 2, 'method', 'rfd', 'progress', @(p) p.iteration == 2);
expected = U * S * V';
crfdr(eye(2), 1);
unwind_protect
    crfdr(magic(9), 2, 'method', 'rfd', 'progress', @press_at_second);
    disp('not interrupted');
unwind_protect_cleanup
    [U, S, V, info] = crfdr('last');
    printf('kept %d after %d\n', isequal(U * S * V', expected), info.iterations);
    disp(info.message);
    [~, S] = crfdr(diag([3 2 1]), 1);
    printf('alive %.3f\n', S);
end_unwind_protect
end

function press_at_second(state)
if state.iteration == 2
    kill(getpid(), SIG().INT);
    pause(5);
end
end
