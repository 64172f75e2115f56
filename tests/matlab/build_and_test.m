function build_and_test()
% Builds the MEX file and tests it, in MATLAB or Octave. It runs from the project's root, after cargo has built the workspace.
addpath(fullfile(pwd, 'bindings', 'matlab'));
built = fullfile(pwd, 'target', 'release');
crfdr_build(built);
[failed, report] = system(['"' fullfile(built, 'complete') '" data/fertility.mtx --rank 8 --nuclear 0.3']);
assert(~failed, report);
test_crfdr(str2double(regexp(report, '(?<=objective )\S+', 'match', 'once')));
test_constraints();
test_parameters();
test_stored();
test_pipelines();
end
