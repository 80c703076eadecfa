-- A page shows each definition once, as its source. So that links can reach it, each exported cell gets the anchors
-- that nbdev's show_doc would have made: `plan` for `def plan`, and `plan.load` for a method of `class Plan`.

local function defined_names(source)
  local names, class = {}, nil
  for line in source:gmatch("[^\n]+") do
    local method = line:match("^    def ([%w_]+)")
    if line:match("^[%w_]") then
      class = line:match("^class ([%w_]+)")
      names[#names + 1] = class or line:match("^def ([%w_]+)")
    elseif class and method then
      names[#names + 1] = class .. "." .. method
    end
  end
  return names
end

function Pandoc(document)
  if not quarto.doc.is_format("html") then
    return nil
  end
  local taken = {}
  document:walk({ Header = function(header) taken[header.identifier] = true end })
  return document:walk({
    CodeBlock = function(code)
      if code.attributes["code-summary"] ~= "Exported source" then
        return nil
      end
      local anchors = {}
      for _, name in ipairs(defined_names(code.text)) do
        if not taken[name:lower()] then
          taken[name:lower()] = true
          anchors[#anchors + 1] = '<a id="' .. name:lower() .. '"></a>'
        end
      end
      return { pandoc.RawBlock("html", table.concat(anchors)), code }
    end,
  })
end
