function stop = asks_to_stop(progress, state)
%ASKS_TO_STOP  Call a progress function, and tell whether it returned true, or a number but 0.
%   No output is asked for, so the function need have none, and fprintf keeps its byte count. Whatever
%   it returns of its own accord lands in ans.
ans = false; %#ok<NOANS>
progress(state);
answer = plain(ans); %#ok<NOANS>
stop = (islogical(answer) || isnumeric(answer)) && isscalar(answer) && answer ~= 0;
end
