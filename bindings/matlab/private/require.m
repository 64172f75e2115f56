function require(holds, varargin)
%REQUIRE  An invalid-argument error with this message, unless the condition holds.
if ~holds
    error('crfdr:invalid_argument', varargin{:});
end
end
