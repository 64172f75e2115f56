classdef remote_array
    % As a gpuArray, it passes for a numeric matrix, and only gather gives its numbers.
    properties
        held
    end
    methods
        function self = remote_array(held), self.held = held; end
        function yes = isnumeric(~), yes = true; end
        function yes = isreal(~), yes = true; end
        function yes = issparse(~), yes = false; end
        function shape = size(self, varargin), shape = size(self.held, varargin{:}); end
        function self = double(self), end
        function self = full(self), end
        function held = gather(self), held = self.held; end
    end
end
