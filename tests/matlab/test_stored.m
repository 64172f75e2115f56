function test_stored()
% Saved results. A kept file is never rewritten: a new format gets a new file beside it. Each holds the U, S, V and
% info of a fit of the table below, less its entries (1, 2) and (6, 3). From format 3 on it also holds bounded, the info
% of the nearest matrix to diag([3 1]) whose first entry is at most 1, and joint, that of a fit with the parameters [1; -2; 0.5].
entries = 10 .^ (0:3) + ((1:8)' - 4) * (1:4);
[rows, cols] = ndgrid(1:8, 1:4);
for number = 1:3
    kept = load(fullfile(fileparts(mfilename('fullpath')), sprintf('format_%d.mat', number)));
    assert(norm(crfdr_predict(kept.U, kept.S, kept.V, kept.info, rows, cols) - entries) < 1e-6);
    [fresh{1:4}] = crfdr_fold_in([18 NaN 151 NaN], kept.S, kept.V, kept.info);
    assert(norm(crfdr_predict(fresh{:}, [1 1], [2 4]) - [44 1068]) < 1e-6);
end
assert(abs(kept.bounded.multipliers - 2) < 1e-4);
assert(norm(kept.joint.parameters - [1; -2; 0.5]) < 1e-4);

[fit{1:4}] = crfdr(entries, 2);
assert(fit{4}.format == kept.info.format && all(isfield(fit{4}, fieldnames(kept.info))));
fit{4}.format = 4;
raises('crfdr:invalid_argument', 'has format 4, but this crfdr reads formats up to 3', @() crfdr_predict(fit{:}, 1, 1));
raises('crfdr:invalid_argument', 'has format 4', @() crfdr_fold_in(1:4, fit{2:4}));
disp('the MATLAB binding opened its stored results');
end
